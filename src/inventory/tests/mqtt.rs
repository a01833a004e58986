use super::assert_findings;
use crate::inventory::Inventory;
use crate::testing::inventory;

#[test]
fn a_url_gives_the_broker_and_is_shown_without_its_login() {
    for (url, shown, user, password) in [
        ("mqtt://Broker", "mqtt://broker:1883", None, None),
        (" MQTTS://me@broker/ ", "mqtts://broker:8883", Some("me"), None),
        ("mqtt://m%40e:se%2Fcret@[::1]:1884", "mqtt://[::1]:1884", Some("m@e"), Some("se/cret")),
    ] {
        let mqtt = inventory(&format!("mqtt.url = '{url}'")).mqtt.unwrap();
        assert_eq!(mqtt.broker.to_string(), shown);
        assert_eq!(mqtt.broker.user.as_deref(), user);
        assert_eq!(mqtt.password().unwrap().as_deref(), password);
    }
}

#[test]
fn each_mistake_is_named_and_none_shows_the_password() {
    for (keys, said) in [
        ("home_assistant = true", "url is missing"),
        ("url = 'me:secret@broker'", "mqtt://HOST"),
        ("url = ['mqtt://me:secret@broker']", "mqtt://HOST"),
        ("url = 'ws://me:secret@broker'", "mqtt://HOST"),
        ("url = 'mqtt://'", "not a valid URL"),
        ("url = 'mqtt://me:secret'", "not a valid URL"),
        ("url = 'mqtt://me:secret/1@broker'", "not a valid URL"),
        ("url = 'mqtt://me:1/secret@broker'", "nothing may follow"),
        ("url = 'mqtt://broker?password=secret'", "nothing may follow"),
        ("url = 'mqtt://:secret@broker'", "needs a user"),
        ("url = 'mqtt://broker:0'", "from 1 to 65535"),
        ("url = 'mqtt://broker', password_file = 'p'", "needs a user"),
        ("url = 'mqtt://broker', ca_file = 'ca.pem'", "needs TLS"),
        ("url = 'mqtt://broker', password = 'secret'", "password_file"),
        ("url = 'mqtt://broker', homeassistant = true", "home_assistant"),
    ] {
        let found = Inventory::beside(&[], &format!("mqtt = {{ {keys} }}")).err().expect(keys);
        assert_findings(&found, &[("meterd.toml:1: error: ", said)]);
        assert!(!found[0].contains("secret"), "{found:?}");
    }
}

#[test]
fn the_other_schemes_usual_port_gets_a_warning() {
    let (_, warnings) = Inventory::beside(&[], "mqtt.url = 'mqtt://broker:8883'").unwrap();
    assert_findings(&warnings, &[("meterd.toml:1: warning: ", "mqtts://")]);
}
