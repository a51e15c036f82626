//! One connection to an MQTT broker. It subscribes to nothing.

use rumqttc::{Client, Event, Incoming, MqttOptions, QoS};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::JoinHandle;

const QUEUE: usize = 256;

/// Messages are not carried over to the next connection, where they would be stale.
pub(super) struct Broker {
    client: Client,
    acknowledged: Arc<AtomicUsize>,
    /// Ends with the cause when the connection does.
    pump: JoinHandle<String>,
}

/// The connection is gone.
pub(super) struct Lost;

impl Broker {
    pub(super) fn connect(options: MqttOptions) -> Result<Self, String> {
        let (client, mut connection) = Client::new(options, QUEUE);
        connection.iter().next().transpose().map_err(|error| error.to_string())?;
        let acknowledged = Arc::new(AtomicUsize::new(0));
        let count = acknowledged.clone();
        let pump = std::thread::spawn(move || {
            let cause = connection.iter().find_map(|event| {
                count.fetch_add(
                    matches!(event, Ok(Event::Incoming(Incoming::PubAck(_)))).into(),
                    Relaxed,
                );
                event.err()
            });
            cause.map(|error| error.to_string()).unwrap_or_default()
        });
        Ok(Self { client, acknowledged, pump })
    }

    /// Publishes a state, which the broker keeps.
    pub(super) fn retain(&self, topic: &str, payload: String) -> Result<(), Lost> {
        self.client.publish(topic, QoS::AtMostOnce, true, payload).map_err(|_| Lost)
    }

    /// Publishes something that the broker is to acknowledge.
    pub(super) fn deliver(&self, topic: &str, payload: String) -> Result<(), Lost> {
        self.client.publish(topic, QoS::AtLeastOnce, false, payload).map_err(|_| Lost)
    }

    /// How many more it has acknowledged, which it does in order.
    pub(super) fn take_acknowledged(&self) -> usize {
        self.acknowledged.swap(0, Relaxed)
    }

    pub(super) fn check(&self) -> Result<(), Lost> {
        if self.pump.is_finished() { Err(Lost) } else { Ok(()) }
    }

    /// Why it was [`Lost`].
    pub(super) fn cause(self) -> String {
        drop(self.client);
        self.pump.join().unwrap_or_default()
    }
}
