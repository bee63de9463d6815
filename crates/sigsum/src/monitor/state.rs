//! What a monitor remembers between runs, and the evidence that it keeps of a fork.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use countersign_core::encoding::{from_hex_array, hex};
use countersign_core::files::{self, WriteMode};
use countersign_core::{Context, Error, Result, json, limits, refuse};
use countersign_tlog::frontier::Frontier;
use countersign_tlog::merkle::Hash;
use countersign_tlog::vkey::RawKey;
use serde::{Deserialize, Serialize};

use crate::{ConsistencyProof, TreeHead};

const VERSION: u64 = 1;
const ALL: &str = "all";

/// Whose leaves are reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Watched {
    Key(Hash),
    All,
}

/// How far one log has been followed.
pub(crate) struct LogState {
    /// The largest tree that was accepted.
    pub(crate) head: TreeHead,
    /// Larger trees that the log has signed since, and has not shown to extend it. Each later one must extend them too.
    pub(super) unproved: Vec<TreeHead>,
    /// The leaves that were read and proved.
    pub(crate) frontier: Frontier,
    /// Leaves below this index have been reported. A key that is new has none, so the log is read again for it.
    pub(crate) reported: HashMap<Watched, u64>,
}

impl LogState {
    pub(super) fn reported(&self, watched: Watched) -> u64 {
        self.reported.get(&watched).copied().unwrap_or(0)
    }
}

/// The state file. It keeps the logs and keys that this run does not watch.
pub(super) struct State {
    path: PathBuf,
    stored: RefCell<Stored>,
    /// The system drops the lock when the process ends, however it ends.
    _lock: File,
}

#[derive(Deserialize)]
struct Versioned {
    version: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stored {
    version: u64,
    pub(crate) logs: BTreeMap<String, StoredLog>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredLog {
    tree_head: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unproved: Vec<String>,
    read: u64,
    frontier: Vec<String>,
    reported: BTreeMap<String, u64>,
}

impl State {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let folder = files::folder_of(path);
        fs::create_dir_all(folder).map_err(|cause| files::unwritable(folder, &cause))?;
        let lock = lock(path)?;
        let stored = if path
            .try_exists()
            .map_err(|cause| files::unreadable(path, &cause))?
        {
            parse(&files::read(path, limits::JSON)?).within(path.display()).map_err(|error| {
                error.with_hint("restore it from a backup, or move it away to read the logs from their start")
            })?
        } else {
            Stored {
                version: VERSION,
                logs: BTreeMap::new(),
            }
        };
        Ok(Self {
            path: path.to_owned(),
            stored: stored.into(),
            _lock: lock,
        })
    }

    pub(super) fn log(&self, log: &Hash) -> Result<Option<LogState>> {
        self.stored
            .borrow()
            .logs
            .get(&hex(log))
            .map(StoredLog::decode)
            .transpose()
    }

    pub(super) fn save(&self, log: &Hash, state: &LogState) -> Result<()> {
        let mut stored = self.stored.borrow_mut();
        stored.logs.insert(hex(log), StoredLog::encode(state));
        write(&self.path, &*stored, WriteMode::Replace)
    }

    pub(super) fn evidence_path(&self, log: &Hash) -> PathBuf {
        self.path
            .with_added_extension(format!("conflict-{:.16}", hex(log)))
    }

    pub(super) fn keep_evidence(
        &self,
        log: RawKey,
        cause: &Error,
        [old, new]: [&TreeHead; 2],
        proof: &ConsistencyProof,
    ) -> Result<()> {
        let evidence = serde_json::json!({
            "version": VERSION,
            "log_key": log.to_string(),
            "cause": cause.to_string(),
            "old_tree_head": old.to_string(),
            "new_tree_head": new.to_string(),
            "consistency_proof": proof.to_string(),
        });
        write(&self.evidence_path(&log.hash()), &evidence, WriteMode::New)
    }
}

/// The state file itself is replaced at each save, so the lock is on a file beside it.
fn lock(state: &Path) -> Result<File> {
    let path = state.with_added_extension("lock");
    // Windows locks no file that is open only for appending.
    let file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(&path)
        .map_err(|e| files::unwritable(&path, &e))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::Error(cause)) => Err(files::unwritable(&path, &cause)),
        Err(TryLockError::WouldBlock) => Err(Error::unreachable(format_args!(
            "another monitor is using {}",
            state.display()
        ))
        .with_hint("stop it, or give this one its own file with --state")),
    }
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Stored> {
    let Versioned { version } = json::parse(bytes)?;
    if version != VERSION {
        refuse!(
            "the state has version {version}, and this countersign reads only version {VERSION}"
        );
    }
    let stored: Stored = json::parse(bytes)?;
    stored
        .logs
        .iter()
        .try_for_each(|(log, state)| state.decode().map(drop).within(format_args!("log {log}")))?;
    Ok(stored)
}

fn write(path: &Path, value: &impl Serialize, mode: WriteMode) -> Result<()> {
    files::write(
        path,
        (serde_json::to_string_pretty(value).map_err(Error::refused)? + "\n").as_bytes(),
        mode,
    )
}

impl StoredLog {
    pub(crate) fn encode(state: &LogState) -> Self {
        let name = |watched: &Watched| match watched {
            Watched::Key(key_hash) => hex(key_hash),
            Watched::All => ALL.to_owned(),
        };
        Self {
            tree_head: state.head.to_string(),
            unproved: state.unproved.iter().map(TreeHead::to_string).collect(),
            read: state.frontier.size(),
            frontier: state.frontier.nodes().iter().map(hex).collect(),
            reported: state
                .reported
                .iter()
                .map(|(watched, count)| (name(watched), *count))
                .collect(),
        }
    }

    pub(crate) fn decode(&self) -> Result<LogState> {
        let head = TreeHead::parse(self.tree_head.as_bytes()).within("tree_head")?;
        if self
            .reported
            .values()
            .chain([&self.read])
            .any(|&count| count > head.size)
        {
            refuse!("more leaves are marked as read than the tree head has");
        }
        let nodes = self
            .frontier
            .iter()
            .map(from_hex_array)
            .collect::<Result<_>>();
        let frontier = nodes
            .and_then(|nodes| Frontier::restore(self.read, nodes))
            .within("frontier")?;
        let entry = |(name, &count): (&String, &u64)| {
            Ok((
                if name == ALL {
                    Watched::All
                } else {
                    Watched::Key(from_hex_array(name)?)
                },
                count,
            ))
        };
        let reported = self
            .reported
            .iter()
            .map(entry)
            .collect::<Result<_>>()
            .within("reported")?;
        let unproved = self
            .unproved
            .iter()
            .map(|head| TreeHead::parse(head.as_bytes()))
            .collect::<Result<_>>();
        Ok(LogState {
            head,
            unproved: unproved.within("unproved")?,
            frontier,
            reported,
        })
    }
}
