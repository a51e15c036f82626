//! Structures that cross the user/kernel boundary and can grow.

/// A `repr(C)` structure without padding whose first field is its size, a `u32`.
///
/// Sizes follow the rule of the kernel's `copy_struct_from_user()`: a shorter structure is
/// extended with zeros, and a longer one is accepted if all that is unknown in it is zero.
pub trait Record: Sized {
    /// The size that this build knows.
    const SIZE: usize;

    /// Takes one structure from the front of `bytes`.
    fn decode(bytes: &mut &[u8]) -> Option<Self>;

    /// The structure's bytes.
    fn encode(&self) -> impl Iterator<Item = u8>;
}

/// A field of a [`Record`], or of a frame.
pub(crate) trait Field: Copy {
    const ZERO: Self;
    fn take(bytes: &mut impl Iterator<Item = u8>) -> Self;
    fn bytes(self) -> impl Iterator<Item = u8>;
}

impl<const N: usize> Field for [u8; N] {
    const ZERO: Self = [0; N];

    fn take(bytes: &mut impl Iterator<Item = u8>) -> Self {
        core::array::from_fn(|_| bytes.next().unwrap_or(0))
    }

    fn bytes(self) -> impl Iterator<Item = u8> {
        self.into_iter()
    }
}

macro_rules! integer_fields {
    ($($integer:ty),*) => {$(
        impl Field for $integer {
            const ZERO: Self = 0;

            fn take(bytes: &mut impl Iterator<Item = u8>) -> Self {
                Self::from_le_bytes(Field::take(bytes))
            }

            fn bytes(self) -> impl Iterator<Item = u8> {
                self.to_le_bytes().into_iter()
            }
        }
    )*};
}
integer_fields!(u8, u16, u32, u64, i32);

/// Splits one size-prefixed structure off `bytes`, and returns what follows its size field.
pub(crate) fn take_body<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let size = u32::from_le_bytes(*bytes.first_chunk()?);
    let (record, rest) = bytes.split_at_checked(size as usize)?;
    *bytes = rest;
    record.get(size_of::<u32>()..)
}

/// Defines a [`Record`]. The leading `size` field is implied.
macro_rules! record {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[repr(C)]
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct $name {
            /// The size of the structure in bytes.
            pub size: u32,
            $($(#[$doc])* pub $field: $type,)*
        }

        const _: () = assert!(
            size_of::<$name>() == size_of::<u32>() $(+ size_of::<$type>())*,
            "an ABI structure must not have implicit padding"
        );

        impl Default for $name {
            fn default() -> Self {
                use $crate::abi::record::Field;
                Self { size: size_of::<Self>() as u32, $($field: Field::ZERO,)* }
            }
        }

        impl $crate::abi::Record for $name {
            const SIZE: usize = size_of::<Self>();

            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                use $crate::abi::record::{Field, take_body};
                let mut body = take_body(bytes)?.iter().copied();
                let record = Self { size: Self::SIZE as u32, $($field: Field::take(&mut body),)* };
                body.all(|unknown| unknown == 0).then_some(record)
            }

            fn encode(&self) -> impl Iterator<Item = u8> {
                use $crate::abi::record::Field;
                (Self::SIZE as u32).bytes()$(.chain(self.$field.bytes()))*
            }
        }
    };
}
pub(crate) use record;

/// Defines an enumeration with fixed codes, and `from_code` to read one.
macro_rules! codes {
    ($(#[$meta:meta])* $name:ident: $type:ty { $($(#[$doc:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant = $code,)*
        }

        impl $name {
            /// The variant with this code, if there is one.
            #[inline]
            pub const fn from_code(code: $type) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use codes;
