//! Several descriptors in one file, as `ocm get componentversions` prints them with `-o yaml`, `json` or `ndjson`.

use countersign_core::{Result, json, text, yaml};
use serde_json::Value;

use crate::schema::descriptor::Descriptor;

pub(crate) struct Listing {
    /// The documents of the file.
    documents: Value,
    /// A JSON pointer into them for each descriptor.
    places: Vec<String>,
    is_json: bool,
}

impl Listing {
    /// Gives `None` unless the file is a list whose first item is meant as a descriptor.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let in_json = json_documents(bytes);
        let is_json = in_json.is_some();
        let documents = in_json.or_else(|| yaml::parse_all(bytes).ok())?;
        let places = match documents.as_slice() {
            [Value::Array(items)] => places("/0", items),
            // The older tool's JSON. Anything beside the list would be outside every signature.
            [Value::Object(members)] if members.len() == 1 => {
                places("/0/items", members.get("items")?.as_array()?)
            }
            [_] => return None,
            several => places("", several),
        };
        let listing = Self {
            documents: documents.into(),
            places,
            is_json,
        };
        let is_meant = listing.items().next().is_some_and(Descriptor::is_meant);
        is_meant.then_some(listing)
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = &Value> {
        self.places
            .iter()
            .filter_map(|place| self.documents.pointer(place))
    }

    /// Puts the JSON `text` in place of an item.
    pub(crate) fn replace(&mut self, position: usize, text: &[u8]) -> Result<()> {
        let place = self.places.get(position);
        if let Some(item) = place.and_then(|place| self.documents.pointer_mut(place)) {
            *item = json::value(text)?;
        }
        Ok(())
    }

    /// The file, in the shape in which it was read.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let documents = self.documents.as_array().map_or(&[][..], Vec::as_slice);
        let write = |document: &Value| match (self.is_json, documents.len()) {
            (true, 1) => format!("{document:#}\n"),
            (true, _) => format!("{document}\n"),
            (false, 1) => yaml::to_string(document),
            (false, _) => format!("---\n{}", yaml::to_string(document)),
        };
        documents.iter().map(write).collect::<String>().into_bytes()
    }
}

/// One JSON value, or one on each line.
fn json_documents(bytes: &[u8]) -> Option<Vec<Value>> {
    let text = text::decode(bytes).ok()?;
    let values = json::split(text.as_bytes());
    values
        .map(|value| json::value(value.ok()?.1).ok())
        .collect()
}

fn places(list: &str, items: &[Value]) -> Vec<String> {
    let place = |(position, item): (usize, &Value)| match is_wrapper(item) {
        true => format!("{list}/{position}/element"),
        false => format!("{list}/{position}"),
    };
    items.iter().enumerate().map(place).collect()
}

/// With `--recursive`, the older tool wraps each descriptor as `{context, element}`.
///
/// Nothing signs a wrapper, and no report mentions it. With room for anything more, it could make a signed descriptor
/// pass as a file for another program.
fn is_wrapper(item: &Value) -> bool {
    let Some(members) = item.as_object() else {
        return false;
    };
    let belongs = |(name, value): (&String, &Value)| match (name.as_str(), value) {
        ("element", _) | ("context", Value::Null) => true,
        ("context", Value::Array(history)) => history.iter().all(is_name_and_version),
        _ => false,
    };
    members.contains_key("element") && members.iter().all(belongs)
}

/// A context gives the versions whose references lead to the element, each as `NAME:VERSION`.
fn is_name_and_version(step: &Value) -> bool {
    let Some((name, version)) = step.as_str().and_then(|text| text.split_once(':')) else {
        return false;
    };
    is_word(name, "./-_") && is_word(version, ".+-_")
}

fn is_word(text: &str, punctuation: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || punctuation.contains(c);
    !text.is_empty() && text.chars().all(is_allowed)
}
