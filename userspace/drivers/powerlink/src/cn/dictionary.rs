//! A controlled node's object dictionary.

use crate::object::{
    DEFAULT_THRESHOLD, LOAD, MIN_PAYLOAD_LIMIT, Mapped, Object, SAVE, Way, number,
};
use crate::sdo::{Abort, Objects};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use taktio_core::powerlink::nmt::Identity;

/// The objects that ResetCommunication resets.
pub(super) const COMMUNICATION: RangeInclusive<u16> = 0x1000..=0x1FFF;

/// What may be done with an object.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// It can only be read.
    Constant,
    /// It takes values of its own size.
    Parameter,
    /// It takes values of any size up to this.
    Text(usize),
    /// It is process data, and can be mapped either way.
    Mappable,
}

#[derive(Debug, Clone)]
struct Entry {
    access: Access,
    value: Vec<u8>,
    factory: Vec<u8>,
    /// The value after a reset, if it was saved.
    saved: Option<Vec<u8>>,
}

/// The objects of one node.
#[derive(Debug, Clone)]
pub struct Dictionary(BTreeMap<Object, Entry>);

impl Dictionary {
    /// The communication objects that every node has, with one channel each way.
    pub fn new(identity: Identity) -> Self {
        let mut this = Self(BTreeMap::new());
        let Identity { device_type, vendor, product, revision, serial } = identity;
        this.add(Object::DEVICE_TYPE, Access::Constant, &device_type.to_le_bytes());
        this.add(Object::DEVICE_NAME, Access::Constant, b"taktio");
        this.add(Object(0x1018, 0), Access::Constant, &[4]);
        for (sub, value) in (1..).zip([vendor, product, revision, serial]) {
            this.add(Object(0x1018, sub), Access::Constant, &value.to_le_bytes());
        }
        for (object, value) in [
            (Object::CYCLE_US, 0),
            (Object::STAMP[0], 0),
            (Object::STAMP[1], 0),
            (Object::SDO_TIMEOUT_MS, 15_000),
            (Object::SOC_LOSS_THRESHOLD, DEFAULT_THRESHOLD),
            (Object::PREQ_LOSS_THRESHOLD, DEFAULT_THRESHOLD),
            (Object::SOC_TOLERANCE_NS, 100_000),
        ] {
            this.add(object, Access::Parameter, &value.to_le_bytes());
        }
        for (object, value) in [
            (Object::PREQ_LIMIT, MIN_PAYLOAD_LIMIT),
            (Object::PRES_LIMIT, MIN_PAYLOAD_LIMIT),
            (Object::ASYNC_MTU, 300),
            (Object::PRESCALER, 2),
        ] {
            this.add(object, Access::Parameter, &value.to_le_bytes());
        }
        this.add(Object::HOST_NAME, Access::Text(32), b"taktio");
        for way in [Way::Receive, Way::Transmit] {
            this.add(Object(way.parameters(0), 1), Access::Parameter, &[0]);
            this.add(Object(way.parameters(0), 2), Access::Parameter, &[0]);
            this.set_default_mapping(way, &[]);
        }
        this
    }

    /// Adds an object, or replaces it.
    pub fn add(&mut self, object: Object, access: Access, value: &[u8]) {
        self.0.insert(
            object,
            Entry { access, value: value.to_vec(), factory: value.to_vec(), saved: None },
        );
    }

    /// Lets the node store its parameters.
    pub fn add_storage(&mut self) {
        for object in [Object::STORE, Object::RESTORE] {
            self.add(object, Access::Parameter, &1_u32.to_le_bytes());
        }
    }

    /// Sets the mapping that the node has until it is given another.
    pub fn set_default_mapping(&mut self, way: Way, mapping: &[Mapped]) {
        self.add(Object(way.mapping(0), 0), Access::Parameter, &[mapping.len().min(254) as u8]);
        for sub in 1..=254 {
            let entry = mapping.get(usize::from(sub) - 1).map_or(0, |entry| entry.encode());
            self.add(Object(way.mapping(0), sub), Access::Parameter, &entry.to_le_bytes());
        }
    }

    /// The value of an object.
    pub fn get(&self, object: Object) -> Option<&[u8]> {
        self.0.get(&object).map(|entry| &entry.value[..])
    }

    /// The value of an object, for the node's own application to change.
    pub fn get_mut(&mut self, object: Object) -> Option<&mut [u8]> {
        self.0.get_mut(&object).map(|entry| &mut entry.value[..])
    }

    pub(super) fn number(&self, object: Object) -> u64 {
        self.get(object).map_or(0, number)
    }

    pub(super) fn mapping(&self, way: Way) -> Vec<Mapped> {
        Mapped::list(way.mapping(0), |object| self.get(object).map(number))
    }

    /// Gives objects their power-on values.
    pub(super) fn reset(&mut self, indices: RangeInclusive<u16>) {
        for (_, entry) in
            self.0.range_mut(Object(*indices.start(), 0)..=Object(*indices.end(), u8::MAX))
        {
            entry.value.clone_from(entry.saved.as_ref().unwrap_or(&entry.factory));
        }
    }

    fn entry(&self, object: Object) -> Result<&Entry, Abort> {
        let index_exists =
            || self.0.range(Object(object.0, 0)..=Object(object.0, u8::MAX)).next().is_some();
        self.0
            .get(&object)
            .ok_or_else(|| if index_exists() { Abort::NO_SUB_INDEX } else { Abort::NO_OBJECT })
    }

    /// Entries may change only while their mapping is off, and are checked when it is turned on.
    fn check_mapping(&self, way: Way, sub: u8, data: &[u8]) -> Result<(), Abort> {
        let index = way.mapping(0);
        if sub != 0 {
            return (self.number(Object(index, 0)) == 0).then_some(()).ok_or(Abort::INCOMPATIBLE);
        }
        let limit =
            self.number(if way == Way::Receive { Object::PREQ_LIMIT } else { Object::PRES_LIMIT });
        let value =
            |object: Object| Some(if object.1 == 0 { number(data) } else { self.number(object) });
        Mapped::list(index, value).into_iter().try_for_each(|mapped| {
            match self.entry(mapped.object)? {
                entry if entry.access != Access::Mappable => Err(Abort::NOT_MAPPABLE),
                entry
                    if mapped.offset_bits % 8 != 0 || mapped.range().len() != entry.value.len() =>
                {
                    Err(Abort::NOT_MAPPABLE)
                }
                _ if mapped.range().end as u64 > limit => Err(Abort::MAPPING_TOO_LONG),
                _ => Ok(()),
            }
        })
    }
}

impl Objects for Dictionary {
    fn read(&self, object: Object) -> Result<&[u8], Abort> {
        self.entry(object).map(|entry| &entry.value[..])
    }

    fn write(&mut self, object: Object, data: &[u8]) -> Result<(), Abort> {
        let entry = self.entry(object)?;
        match entry.access {
            Access::Constant => return Err(Abort::READ_ONLY),
            Access::Text(limit) if data.len() > limit => return Err(Abort::TOO_LONG),
            Access::Parameter | Access::Mappable if data.len() != entry.value.len() => {
                return Err(Abort::WRONG_LENGTH);
            }
            _ => {}
        }
        if let Some(way) =
            [Way::Receive, Way::Transmit].into_iter().find(|way| way.mapping(0) == object.0)
        {
            self.check_mapping(way, object.1, data)?;
        }
        let parameters = self.0.iter_mut().filter(|(_, entry)| entry.access != Access::Mappable);
        match (object, data) {
            (Object::STORE, SAVE) => {
                parameters.for_each(|(_, entry)| entry.saved = Some(entry.value.clone()))
            }
            (Object::RESTORE, LOAD) => parameters.for_each(|(_, entry)| entry.saved = None),
            (Object::STORE | Object::RESTORE, _) => return Err(Abort::CANNOT_STORE),
            _ => drop(self.0.entry(object).and_modify(|entry| entry.value = data.to_vec())),
        }
        Ok(())
    }
}
