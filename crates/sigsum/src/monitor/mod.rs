//! Following logs to find every leaf that was made with some keys.
//!
//! Every leaf of a log is read and hashed, and the result is shown to be the start of a cosigned tree. So a log can
//! hide no leaf without forking, which the witnesses and the remembered tree head then catch.

pub(crate) mod state;

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use countersign_core::key::PublicKey;
use countersign_core::time::Timestamp;
use countersign_core::{Error, Result};
use countersign_net::Client;
use countersign_tlog::frontier::Frontier;
use countersign_tlog::merkle::{self, Hash};
use countersign_tlog::policy::{Cosigned, WitnessPolicy};
use countersign_tlog::vkey::RawKey;

use self::state::{LogState, State, Watched};
use crate::log::LogClient;
use crate::{Leaf, TreeHead};

/// The leaves that are proved, reported and saved at a time, and so the most that a restart reads again.
const CHUNK: u64 = 4096;
/// The most tree heads that are kept while a log withholds their proofs.
const MOST_UNPROVED: usize = 64;
/// How far a witness's clock may run ahead of ours, in seconds.
const CLOCK_SKEW: u64 = 600;

/// How to reach the logs, and what to ask of them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MonitorOptions {
    /// The HTTP client.
    pub client: Client,
    /// Cosignatures older than this do not count, so that a log cannot hide new leaves behind an old tree head.
    pub max_age: Option<Duration>,
    /// The pause before a failed request is first tried again.
    pub retry_pause: Duration,
}

impl Default for MonitorOptions {
    fn default() -> Self {
        Self {
            client: Client::default(),
            max_age: None,
            retry_pause: Duration::from_millis(500),
        }
    }
}

/// What a monitor has to tell of a log.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// The log has a larger tree, which is cosigned and extends the last one.
    TreeHead(&'a TreeHead, &'a Cosigned),
    /// More leaves are read and proved.
    Leaves {
        /// Those among them that name a watched key.
        found: &'a [Found],
        /// How many leaves of the log are now read.
        read: u64,
    },
    /// The log could not be checked this time. The next poll goes on from the same place.
    Failure(&'a Error),
    /// The log signed two tree heads that contradict each other. It is not followed while the evidence is in place.
    Conflict {
        /// What is wrong.
        error: &'a Error,
        /// The file that holds both tree heads.
        evidence: &'a Path,
    },
}

/// A leaf that names a watched key.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Found {
    /// Its position in the log.
    pub index: u64,
    /// The leaf.
    pub leaf: Leaf,
    /// Whether the key did sign it. A log must refuse a leaf for which this is false. Unknown if no keys were given.
    pub authentic: Option<bool>,
}

/// Takes an event of the log with this key hash. An error stops the poll before the state moves past the event.
pub type Sink<'a> = dyn FnMut(&Hash, Event<'_>) -> Result<()> + 'a;

/// A monitor, which holds the lock on its state file.
pub struct Monitor<'a> {
    policy: &'a WitnessPolicy,
    logs: Vec<LogClient>,
    keys: HashMap<Hash, RawKey>,
    max_age: Option<Duration>,
    state: State,
}

/// Why a log was left.
enum Stop {
    /// The log's fault, or the network's.
    Log(Error),
    /// The state or an event could not be written.
    Local(Error),
    Conflict(Error),
}

impl<'a> Monitor<'a> {
    /// Opens or starts the state in the file `state`. With no keys, every leaf is reported.
    pub fn open(
        policy: &'a WitnessPolicy,
        keys: &[PublicKey],
        state: &Path,
        options: &MonitorOptions,
    ) -> Result<Self> {
        let keys = keys
            .iter()
            .map(|key| RawKey::try_from(key).map(|key| (key.hash(), key)))
            .collect::<Result<_>>()?;
        let logs = LogClient::all(policy, &options.client, options.retry_pause, None)?;
        Ok(Self {
            policy,
            logs,
            keys,
            max_age: options.max_age,
            state: State::open(state)?,
        })
    }

    /// The key hashes of the logs that the policy accepts but gives no URL for. Their leaves are not seen.
    pub fn unwatched(&self) -> impl Iterator<Item = Hash> {
        self.policy
            .sigsum_logs()
            .filter(|log| log.url.is_none())
            .map(|log| log.key.hash())
    }

    /// Catches up with every log. One log's failure is an event, and does not hold up the others.
    ///
    /// The state is saved after the events that it covers, so an interruption may repeat a leaf but never skips one.
    pub fn poll(&self, sink: &mut Sink<'_>) -> Result<()> {
        for log in &self.logs {
            let id = log.key.hash();
            match self.follow(log, sink) {
                Ok(()) => {}
                Err(Stop::Local(error)) => return Err(error),
                Err(Stop::Log(error)) => sink(&id, Event::Failure(&error.within(&log.name)))?,
                Err(Stop::Conflict(error)) => {
                    let evidence = self.state.evidence_path(&id);
                    let error = error.within(&log.name).with_hint(format_args!(
                        "both tree heads are in {}; show it to the log's operator and witnesses, and move it away to go on",
                        evidence.display()
                    ));
                    sink(
                        &id,
                        Event::Conflict {
                            error: &error,
                            evidence: &evidence,
                        },
                    )?;
                }
            }
        }
        Ok(())
    }

    fn follow(&self, log: &LogClient, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let id = log.key.hash();
        if self.state.evidence_path(&id).exists() {
            return Err(Stop::Conflict(Error::refused(
                "the log was seen to fork or shrink on an earlier run",
            )));
        }
        let mut known = self.state.log(&id).map_err(Stop::Local)?;
        let head = log.tree_head().map_err(Stop::Log)?;
        head.verify_signature(&log.key).map_err(Stop::Log)?;
        // The log's own signatures prove a fork, so this comes before the witnesses, who would not cosign one.
        if let Some(known) = &mut known {
            self.check_extends(log, known, &head)?;
        }
        let cosigned = self.check_witnesses(&id, &head).map_err(Stop::Log)?;

        let grown = known
            .as_ref()
            .is_none_or(|known| known.head.size < head.size);
        let mut state = match known {
            Some(known) => LogState {
                head,
                unproved: Vec::new(),
                ..known
            },
            None => LogState {
                head,
                unproved: Vec::new(),
                frontier: Frontier::default(),
                reported: HashMap::new(),
            },
        };
        if self
            .watched()
            .any(|key| state.reported(key) < state.frontier.size())
        {
            state.frontier = Frontier::default();
        }
        // A first head of size 0 has had no other check of its root.
        if state.head.size == 0 {
            prove_start(log, &state).map_err(Stop::Log)?;
        }
        if grown {
            sink(&id, Event::TreeHead(&state.head, &cosigned)).map_err(Stop::Local)?;
            self.state.save(&id, &state).map_err(Stop::Local)?;
        }
        while state.frontier.size() < state.head.size {
            let found = self.read_chunk(log, &mut state).map_err(Stop::Log)?;
            let read = state.frontier.size();
            sink(
                &id,
                Event::Leaves {
                    found: &found,
                    read,
                },
            )
            .map_err(Stop::Local)?;
            for key in self.watched() {
                state.reported.insert(key, read.max(state.reported(key)));
            }
            self.state.save(&id, &state).map_err(Stop::Local)?;
        }
        Ok(())
    }

    fn watched(&self) -> impl Iterator<Item = Watched> {
        self.keys
            .keys()
            .copied()
            .map(Watched::Key)
            .chain(self.keys.is_empty().then_some(Watched::All))
    }

    /// A log could otherwise show a fork, withhold the proof that would give it away, and then take the fork back.
    fn check_extends(
        &self,
        log: &LogClient,
        known: &mut LogState,
        head: &TreeHead,
    ) -> Result<(), Stop> {
        let checked = [&known.head]
            .into_iter()
            .chain(&known.unproved)
            .try_for_each(|old| self.check_growth(log, old, head));
        let is_new = known
            .unproved
            .iter()
            .all(|old| (old.size, old.root) != (head.size, head.root));
        if matches!(checked, Err(Stop::Log(_))) && is_new && known.unproved.len() < MOST_UNPROVED {
            known.unproved.push(head.clone());
            self.state
                .save(&log.key.hash(), known)
                .map_err(Stop::Local)?;
        }
        checked
    }

    fn check_growth(&self, log: &LogClient, old: &TreeHead, new: &TreeHead) -> Result<(), Stop> {
        let proof = log.consistency(old.size, new.size).map_err(Stop::Log)?;
        let Err(cause) =
            merkle::verify_consistency((old.size, &old.root), (new.size, &new.root), &proof.0)
        else {
            return Ok(());
        };
        let error = if old.size == new.size {
            Error::refused(format_args!(
                "the log forked: it signed two different trees of {} leaves",
                old.size
            ))
        } else if old.size < new.size {
            cause.within("the log forked")
        } else {
            cause
        };
        let kept = self
            .state
            .keep_evidence(log.key, &error, [old, new], &proof);
        kept.map_err(|unwritten| {
            Stop::Local(unwritten.within(format_args!("{}: {error}", log.name)))
        })?;
        Err(Stop::Conflict(error))
    }

    fn check_witnesses(&self, log: &Hash, head: &TreeHead) -> Result<Cosigned> {
        let cosigned = head.tally(log, self.policy).require().map_err(|error| {
            error.with_hint("a witness may be down; if this lasts, the log may be showing this monitor its own tree")
        })?;
        let Some(max_age) = self.max_age else {
            return Ok(cosigned);
        };
        let now = u64::try_from(Timestamp::now().as_second()).unwrap_or_default();
        let mut fresh = head.clone();
        let recent = now.saturating_sub(max_age.as_secs())..=now.saturating_add(CLOCK_SKEW);
        fresh
            .cosignatures
            .retain(|(_, cosignature)| recent.contains(&cosignature.time));
        fresh.tally(log, self.policy).require().map_err(|_| {
            let age = max_age.as_secs();
            Error::refused(format_args!(
                "the tree head is stale: no quorum cosigned it in the last {age} seconds"
            ))
            .with_hint("the log may have stopped, or may be hiding newer leaves")
        })
    }

    fn read_chunk(&self, log: &LogClient, state: &mut LogState) -> Result<Vec<Found>> {
        let end = state
            .head
            .size
            .min(state.frontier.size().saturating_add(CHUNK));
        let mut found = Vec::new();
        while state.frontier.size() < end {
            for leaf in log.leaves(state.frontier.size(), end)? {
                let index = state.frontier.size();
                state.frontier.push(leaf.hash());
                let key = self.keys.get(&leaf.key_hash);
                let watched = key
                    .map(|_| Watched::Key(leaf.key_hash))
                    .or(self.keys.is_empty().then_some(Watched::All));
                if watched.is_some_and(|watched| index >= state.reported(watched)) {
                    found.push(Found {
                        index,
                        leaf,
                        authentic: key.map(|key| leaf.is_by(key)),
                    });
                }
            }
        }
        prove_start(log, state).map(|()| found)
    }
}

/// Requires that the leaves read so far are the first leaves of the cosigned tree.
fn prove_start(log: &LogClient, LogState { head, frontier, .. }: &LogState) -> Result<()> {
    let (read, size) = (frontier.size(), head.size);
    let proof = log.consistency(read, size)?;
    merkle::verify_consistency((read, &frontier.root()), (size, &head.root), &proof.0).map_err(
        |_| {
            Error::refused(format_args!(
                "the first {read} leaves that the log serves are not those of its tree of {size}"
            ))
            .with_hint("the log, or a proxy before it, may be hiding a leaf")
        },
    )
}
