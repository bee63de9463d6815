//! A log as static tiles (c2sp.org/tlog-tiles).

use countersign_tlog::merkle::{self, Hash};
use countersign_tlog::tree::Tree;

const WIDTH: usize = 256;

/// The tile at `path`, which is what follows `tile/`.
pub(crate) fn read(entries: &[Vec<u8>], path: &str) -> Option<Vec<u8>> {
    let (level, rest) = path.split_once('/')?;
    let (index, width) = match rest.split_once(".p/") {
        Some((index, width)) => (
            index,
            decimal(width).filter(|width| (1..WIDTH).contains(width))?,
        ),
        None => (rest, WIDTH),
    };
    let leaves_per_hash = if level == "entries" {
        1
    } else {
        WIDTH.checked_pow(decimal(level)?.try_into().ok()?)?
    };
    let start = tile_index(index)?
        .checked_mul(WIDTH)?
        .checked_mul(leaves_per_hash)?;
    let covered = entries
        .get(start..)?
        .get(..width.checked_mul(leaves_per_hash)?)?;
    let parts: Option<Vec<Vec<u8>>> = if level == "entries" {
        covered
            .iter()
            .map(|entry| {
                Some([&u16::try_from(entry.len()).ok()?.to_be_bytes(), &entry[..]].concat())
            })
            .collect()
    } else {
        covered
            .chunks(leaves_per_hash)
            .map(|subtree| root(subtree).map(Vec::from))
            .collect()
    };
    Some(parts?.concat())
}

fn root(entries: &[Vec<u8>]) -> Option<Hash> {
    let mut tree = Tree::default();
    for entry in entries {
        tree.push(merkle::leaf_hash(entry));
    }
    tree.root(tree.size())
}

fn decimal(text: &str) -> Option<usize> {
    text.parse()
        .ok()
        .filter(|number: &usize| number.to_string() == text)
}

/// Groups of three digits, each but the last with an x before it.
fn tile_index(text: &str) -> Option<usize> {
    let index: usize = text.replace(['x', '/'], "").parse().ok()?;
    let (mut spelled, mut high) = (format!("{:03}", index % 1000), index / 1000);
    while high > 0 {
        (spelled, high) = (format!("x{:03}/{spelled}", high % 1000), high / 1000);
    }
    (spelled == text).then_some(index)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_has_one_spelling() {
        assert_eq!(tile_index("x001/x234/067"), Some(1_234_067));
        for text in ["67", "x067", "x000/067", "001/067", "+67"] {
            assert_eq!(tile_index(text), None, "{text}");
        }
    }

    #[test]
    fn tiles_cover_what_the_log_has() {
        let entries: Vec<Vec<u8>> = (0..258u16)
            .map(|number| number.to_be_bytes().to_vec())
            .collect();
        assert_eq!(
            read(&entries, "entries/001.p/2").unwrap(),
            [0, 2, 1, 0, 0, 2, 1, 1]
        );
        assert_eq!(
            read(&entries, "0/001.p/1").unwrap(),
            merkle::leaf_hash(&[1, 0])
        );
        assert_eq!(read(&entries, "0/000").unwrap().len(), 256 * 32);
        assert_eq!(
            read(&entries, "1/000.p/1").unwrap(),
            root(&entries[..256]).unwrap()
        );
        for path in [
            "0/001",
            "0/001.p/3",
            "0/000.p/0",
            "0/000.p/256",
            "1/000.p/2",
            "63/000",
        ] {
            assert_eq!(read(&entries, path), None, "{path}");
        }
    }
}
