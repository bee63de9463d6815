//! DNS answers and a monitor's state.

use countersign_core::encoding::hex;
use countersign_fuzz::{Seeds, accepted};
use countersign_sigsum::TreeHead;
use countersign_sigsum::fuzzing::{StoredLog, dns_is_truncated, dns_records, parse_state};
use serde_json::json;
use simple_dns::rdata::{CNAME, RData, TXT};
use simple_dns::{CLASS, Name, Packet, Question, ResourceRecord, TYPE};

const ID: u16 = 0x5151;

pub fn samples(seeds: &Seeds) {
    let [name, alias] = ["_sigsum_v1.example.org", "keys.example.org"].map(Name::new_unchecked);
    let (mut reply, key) = (Packet::new_reply(ID), hex([1; 32]));
    reply.questions.push(Question::new(
        name.clone(),
        TYPE::TXT.into(),
        CLASS::IN.into(),
        false,
    ));
    reply.answers.push(ResourceRecord::new(
        name,
        CLASS::IN,
        60,
        RData::CNAME(CNAME(alias.clone())),
    ));
    reply.answers.push(ResourceRecord::new(
        alias,
        CLASS::IN,
        60,
        RData::TXT(TXT::new().with_string(&key).unwrap()),
    ));
    let bytes = reply.build_bytes_vec_compressed().unwrap();
    assert_eq!(dns_records(&bytes, ID).unwrap(), [key.as_str()]);
    seeds.add("dns", bytes);

    let head = TreeHead {
        size: 7,
        root: [2; 32],
        signature: [3; 64],
        cosignatures: Vec::new(),
    };
    let log = json!({"tree_head": head.to_string(), "read": 5, "frontier": [&key, &key], "reported": {"all": 5, &key: 3}});
    let state = json!({"version": 1, "logs": {&key: log}}).to_string();
    assert!(parse_state(state.as_bytes()).is_ok());
    seeds.add("monitor-state", state);
}

/// The header is that of RFC 1035, section 4.1.1.
pub fn dns(data: &[u8]) {
    if let Ok(is_truncated) = dns_is_truncated(data) {
        assert_eq!(is_truncated, data[2] & 2 != 0);
    }
    if let Ok(records) = dns_records(data, ID) {
        assert!(
            data.starts_with(&ID.to_be_bytes()) && data[2] & 0x80 != 0,
            "it answers another question"
        );
        assert!(records.len() <= u16::from_be_bytes([data[6], data[7]]).into());
    }
}

pub fn monitor_state(text: &str) {
    for log in accepted(parse_state(text.as_bytes())).unwrap_or_default() {
        let log = log.decode().unwrap();
        assert!(
            log.reported()
                .values()
                .chain([&log.frontier().size()])
                .all(|&count| count <= log.head().size)
        );
        let again = StoredLog::encode(&log).decode().unwrap();
        assert_eq!(
            (again.head(), again.frontier(), again.reported()),
            (log.head(), log.frontier(), log.reported())
        );
    }
}
