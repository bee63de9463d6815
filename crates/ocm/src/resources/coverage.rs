//! What a walk did not cover.

use std::collections::{BTreeMap, BTreeSet};

use countersign_core::text::some_of;
use countersign_core::{Error, Result};

use crate::hashing::recipe::Normalisation;
use crate::open::session::Session;
use crate::resources::reached::Reached;
use crate::resources::unsigned;
use crate::resources::walk::Walk;
use crate::schema::descriptor::Descriptor;

/// What was checked below a signature, and what was left out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Coverage {
    /// How many component versions were checked, the root included.
    pub components: usize,
    /// How many resources were fetched and hashed.
    pub resources: usize,
    /// Resources, sources and files whose content no signed digest covers.
    pub uncovered: Vec<String>,
    /// The labels and fields that are outside the signature, and whatever else the user should know.
    pub warnings: Vec<String>,
    /// The fields that no schema has, which are among the warnings too.
    pub unknown_fields: Vec<String>,
}

impl Coverage {
    /// Refuses files that do not belong in an archive, unless the options allow them.
    ///
    /// With `whole`, the target is its whole archive, in which signed digests lead to that much. Any other tag then
    /// does not belong in it. Otherwise a tag may be another component's, and is only listed.
    pub(crate) fn of_walk(
        session: &Session,
        walk: &Walk,
        root: &[Normalisation],
        whole: Option<&Reached>,
    ) -> Result<Self> {
        let nodes = &walk.graph.nodes;
        let mut coverage = Self {
            components: nodes.len(),
            resources: walk.resources,
            ..Self::default()
        };
        let below = walk
            .matched
            .iter()
            .filter_map(|((index, _), dialect)| Some((&*nodes.get(*index)?.descriptor, dialect)));
        let top = walk.root()?;
        coverage.note_fields(root.iter().map(|dialect| (top, dialect)).chain(below));

        for Descriptor {
            id,
            resources,
            sources,
            ..
        } in nodes.iter().map(|node| &*node.descriptor)
        {
            for resource in resources {
                let why = match resource {
                    _ if resource.is_excluded() => "excluded from the signature",
                    _ if !resource.has_content() => "no access",
                    _ if unsigned::has_loose_global_access(resource) => "its globalAccess",
                    _ => continue,
                };
                coverage
                    .uncovered
                    .push(format!("{id} resource {resource} ({why})"));
            }
            coverage
                .uncovered
                .extend(sources.iter().map(|source| format!("{id} source {source}")));
        }

        let stores: BTreeMap<_, _> = nodes
            .iter()
            .map(|node| (node.home.rank, &node.home.store))
            .collect();
        let (mut strays, mut others) = (Vec::from_iter(walk.strays.iter().cloned()), Vec::new());
        strays.extend(
            nodes
                .iter()
                .flat_map(|node| node.descriptor.strays.iter().cloned()),
        );
        for (rank, store) in stores {
            let mut leftovers = store.leftovers();
            match whole.filter(|_| rank == 0) {
                Some(reached) => {
                    let tags = store.unsigned_tags(reached)?;
                    leftovers.strays.extend(tags.strays);
                    leftovers.others.extend(tags.others);
                }
                None => {
                    let tags = store.unsigned_tags(&walk.reached(rank))?;
                    leftovers.others.extend(tags.strays);
                    leftovers.others.extend(tags.others);
                }
            }
            let placed = |name: String| {
                if rank == 0 {
                    name
                } else {
                    format!("{store}/{name}")
                }
            };
            strays.extend(leftovers.strays.into_iter().map(placed));
            others.extend(leftovers.others.into_iter().map(placed));
        }
        coverage.note_strays(session, strays)?;
        coverage.uncovered.extend(others);
        Ok(coverage)
    }

    /// What is left out when only the descriptor is checked.
    pub(crate) fn of_descriptor(
        session: &Session,
        root: &Descriptor,
        dialects: &[Normalisation],
    ) -> Result<Self> {
        let mut coverage = Self {
            components: 1,
            ..Self::default()
        };
        coverage.note_fields(dialects.iter().map(|dialect| (root, dialect)));
        let resources = root
            .resources
            .iter()
            .map(|resource| format!("{} resource {resource}", root.id));
        coverage.uncovered.extend(
            resources.chain(
                root.references
                    .iter()
                    .map(|reference| reference.target().to_string()),
            ),
        );
        coverage.uncovered.extend(
            root.sources
                .iter()
                .map(|source| format!("{} source {source}", root.id)),
        );
        let mut strays = session.home.store.leftovers().strays;
        strays.retain(|name| !name.starts_with("blobs/"));
        strays.extend(root.strays.iter().cloned());
        coverage.note_strays(session, strays).map(|()| coverage)
    }

    /// Sums up what is uncovered in a warning, for a command that prints no report.
    pub(crate) fn announced(mut self) -> Self {
        if !self.uncovered.is_empty() {
            self.warnings
                .push(format!("not covered: {}", some_of(self.uncovered.clone())));
        }
        self
    }

    fn note_strays(&mut self, session: &Session, strays: Vec<String>) -> Result<()> {
        if !strays.is_empty() && !session.options.allow_uncovered {
            return Err(Error::refused(format_args!(
                "no signed digest covers {}, in the archive",
                some_of(strays)
            ))
            .with_hint("remove what does not belong there, or accept it with --allow-uncovered"));
        }
        self.uncovered.extend(strays);
        Ok(())
    }

    fn note_fields<'a>(
        &mut self,
        hashed: impl Iterator<Item = (&'a Descriptor, &'a Normalisation)>,
    ) {
        let (mut labels, mut gaps, mut unknown) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (descriptor, dialect) in hashed {
            labels.extend(
                dialect
                    .omitted_labels(descriptor)
                    .map(|label| label.name.clone()),
            );
            gaps.extend(
                dialect
                    .gaps(descriptor)
                    .into_iter()
                    .map(|gap| format!("{dialect} leaves {gap} uncovered")),
            );
            gaps.extend(unsigned::blurred_labels(descriptor, dialect));
            unknown.extend(descriptor.unknown_fields.iter().cloned());
            if !dialect.recipe.kinds {
                gaps.insert(format!(
                    "{dialect} covers no provider, resource type or referenced component name"
                ));
            }
        }
        self.warnings.extend(gaps);
        self.unknown_fields.extend(unknown.iter().cloned());
        for (what, names) in [("labels", labels), ("unknown fields", unknown)] {
            if !names.is_empty() {
                self.warnings
                    .push(format!("{what} outside the signature: {}", some_of(names)));
            }
        }
    }
}
