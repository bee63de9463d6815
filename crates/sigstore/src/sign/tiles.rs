//! Reading an entry and its inclusion proof from a tiled log (c2sp.org/tlog-tiles).

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use countersign_core::digest::sha256;
use countersign_core::{Error, Result};
use countersign_net::Client;
use countersign_tlog::merkle::Hash;

/// A tile spans this many levels of the tree.
const HEIGHT: u32 = 8;
const WIDTH: u64 = 1 << HEIGHT;

/// The tiles of a tree of one size. Nothing read here is verified.
pub(crate) struct Tiles<'a> {
    client: &'a Client,
    base: &'a str,
    size: u64,
    read: HashMap<(u32, u64), Vec<u8>>,
}

impl<'a> Tiles<'a> {
    pub(crate) fn new(client: &'a Client, base: &'a str, size: u64) -> Self {
        Self {
            client,
            base,
            size,
            read: HashMap::new(),
        }
    }

    pub(crate) fn entry(&self, index: u64) -> Result<Vec<u8>> {
        let tile = fetch(self.client, self.base, "entries", index / WIDTH, self.size)?;
        let mut rest = tile.as_slice();
        let mut entries = std::iter::from_fn(|| {
            let (length, after) = rest.split_first_chunk()?;
            let entry;
            (entry, rest) = after.split_at_checked(u16::from_be_bytes(*length).into())?;
            Some(entry)
        });
        entries
            .nth((index % WIDTH) as usize)
            .map(<[u8]>::to_vec)
            .ok_or_else(too_short)
    }

    /// RFC 6962, section 2.1.1. `index` is less than the size.
    pub(crate) fn inclusion_path(&mut self, index: u64) -> Result<Vec<Hash>> {
        let (mut start, mut end, mut path) = (0, self.size, Vec::new());
        while end - start > 1 {
            let middle = split(start, end);
            if index < middle {
                path.push(self.subtree(middle, end)?);
                end = middle;
            } else {
                path.push(self.subtree(start, middle)?);
                start = middle;
            }
        }
        path.reverse();
        Ok(path)
    }

    /// The hash of the leaves from `start` up to `end`. Tiles hold those of every eighth level.
    fn subtree(&mut self, start: u64, end: u64) -> Result<Hash> {
        let height = (end - start).ilog2();
        if !(end - start).is_power_of_two() || !height.is_multiple_of(HEIGHT) {
            let middle = split(start, end);
            return Ok(sha256(&[
                &[1],
                &self.subtree(start, middle)?,
                &self.subtree(middle, end)?,
            ]));
        }
        let (level, node) = (height / HEIGHT, start >> height);
        let tile = match self.read.entry((level, node / WIDTH)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(fetch(
                self.client,
                self.base,
                &level.to_string(),
                node / WIDTH,
                self.size >> height,
            )?),
        };
        tile.as_chunks()
            .0
            .get((node % WIDTH) as usize)
            .copied()
            .ok_or_else(too_short)
    }
}

/// Where a range of two or more leaves divides: after the largest power of two that is shorter.
fn split(start: u64, end: u64) -> u64 {
    start + (1 << (end - start - 1).ilog2())
}

/// One tile of a level that has `count` items.
fn fetch(client: &Client, base: &str, level: &str, tile: u64, count: u64) -> Result<Vec<u8>> {
    let url = format!("{base}/tile/{level}/{}", tile_path(tile));
    if tile == count / WIDTH {
        let partial = client
            .get(&format!("{url}.p/{}", count % WIDTH))
            .decoded()
            .send()?;
        // A log may delete a partial tile once the full one exists.
        // Object stores answer 403 for a file that does not exist.
        if !matches!(partial.status(), 403 | 404) {
            return partial.success();
        }
    }
    client.get(&url).decoded().send()?.success()
}

fn tile_path(tile: u64) -> String {
    let higher = std::iter::successors(Some(tile / 1000), |rest| Some(rest / 1000))
        .take_while(|&rest| rest > 0);
    higher.fold(format!("{:03}", tile % 1000), |path, rest| {
        format!("x{:03}/{path}", rest % 1000)
    })
}

fn too_short() -> Error {
    Error::refused("a tile is shorter than the checkpoint says")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_tile_number_is_written_in_groups_of_three() {
        assert_eq!(
            [0, 999, 1000, 1_234_067].map(super::tile_path),
            ["000", "999", "x001/000", "x001/x234/067"]
        );
    }
}
