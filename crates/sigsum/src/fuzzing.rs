//! For the fuzz targets: DNS answers and a monitor's state.

use std::collections::HashMap;
use std::io;

use countersign_core::Result;
use countersign_tlog::frontier::Frontier;
use countersign_tlog::merkle::Hash;

use crate::TreeHead;
use crate::dns::answer;
use crate::monitor::state::{self, Watched};

pub fn dns_is_truncated(bytes: &[u8]) -> io::Result<bool> {
    answer::is_truncated(bytes)
}

pub fn dns_records(bytes: &[u8], id: u16) -> io::Result<Vec<String>> {
    answer::records(bytes, id)
}

/// The logs in a monitor's state file.
pub fn parse_state(bytes: &[u8]) -> Result<Vec<StoredLog>> {
    let logs = state::parse(bytes)?.logs;
    Ok(logs.into_values().map(StoredLog).collect())
}

pub struct StoredLog(state::StoredLog);

impl StoredLog {
    pub fn encode(log: &LogState) -> Self {
        Self(state::StoredLog::encode(&log.0))
    }

    pub fn decode(&self) -> Result<LogState> {
        self.0.decode().map(LogState)
    }
}

pub struct LogState(state::LogState);

impl LogState {
    pub fn head(&self) -> &TreeHead {
        &self.0.head
    }

    pub fn frontier(&self) -> &Frontier {
        &self.0.frontier
    }

    /// How many leaves were reported for each key. `None` stands for all keys.
    pub fn reported(&self) -> HashMap<Option<Hash>, u64> {
        let mut counts = HashMap::new();
        for (watched, &count) in &self.0.reported {
            let key = match watched {
                Watched::Key(hash) => Some(*hash),
                Watched::All => None,
            };
            counts.insert(key, count);
        }
        counts
    }
}
