//! What an MQTT broker sends. The input is all of it, after which the broker hangs up.

use std::io::Write;
use std::net::{Shutdown, TcpListener};
use std::sync::LazyLock;
use std::time::Duration;

use socket2::SockRef;

use super::Target;
use crate::inventory::Mqtt;
use crate::mqtt::Fault;
use crate::mqtt::client::{Client, Message};
use crate::testing::inventory;

pub const BROKER: Target = Target {
    run,
    seeds: || {
        let birth = b"\x30\x1C\x00\x14homeassistant/statusonline";
        let subscribed = b"\x90\x03\x00\x01\x00";
        vec![
            [ACCEPTED, subscribed, ACKNOWLEDGED].concat(),
            [ACCEPTED, birth, ACKNOWLEDGED, b"\xD0\x00", birth].concat(),
            b"\x20\x02\x00\x05".into(),
        ]
    },
};

const ACCEPTED: &[u8] = b"\x20\x02\x00\x00";
const ACKNOWLEDGED: &[u8] = b"\x40\x02\x00\x02\x40\x02\x00\x03";

static LISTENING: LazyLock<(TcpListener, Mqtt)> = LazyLock::new(|| {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = inventory(&format!("mqtt.url = 'mqtt://{}'", listener.local_addr().unwrap())).mqtt.unwrap();
    (listener, settings)
});

fn run(input: &[u8]) -> bool {
    let (listener, settings) = &*LISTENING;
    std::thread::scope(|scope| {
        // The connection stays open in the thread's result until the client has finished.
        let broker = scope.spawn(|| {
            let (mut stream, _) = listener.accept().unwrap();
            // Otherwise closed connections would use up the ports.
            SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
            // The client may hang up at any time.
            let _ = stream.write_all(input).and_then(|()| stream.shutdown(Shutdown::Write));
            stream
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let is_published = runtime.block_on(publish(settings)).is_ok();
        broker.join().unwrap();
        let acknowledges = |id: u8| input.windows(2).any(|bytes| bytes == [0, id]);
        assert!(!is_published || (acknowledges(2) && acknowledges(3)), "a message passes for acknowledged");
        is_published
    })
}

async fn publish(settings: &Mqtt) -> Result<(), Fault> {
    let message = || Message::new("meterd/s/status".into(), "online");
    let mut client = Client::connect(settings, "s".into(), message()).await?;
    client.subscribe("homeassistant/status").await?;
    client.publish(vec![message(), message()]).await?;
    while client.listen().await.is_ok() {}
    Ok(())
}
