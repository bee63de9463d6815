//! Verifying under a policy, and inspecting. Results cross as JSON, in the form that `--json` prints.

use std::path::PathBuf;

use countersign::{Error, Options, Result, Verdict};
use countersign_core::time;
use pyo3::prelude::*;
use serde_json::{Value, json};

use crate::error::{cause, escaped};
use crate::policy::Policy;
use crate::subject::Subject;
use crate::threads::in_parallel;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Arguments {
    evidence: Vec<PathBuf>,
    offline: bool,
    at: Option<String>,
    allow_uncovered: bool,
    ignore_missing: bool,
    release: Option<String>,
    min_release: Option<String>,
    lookup: Vec<String>,
    allow_hosts: Vec<String>,
    save_bundles: bool,
}

/// Gives the report, and for each verdict what its methods say.
#[pyfunction]
pub(crate) fn verify(
    py: Python<'_>,
    policy: &Policy,
    subjects: Vec<Py<Subject>>,
    arguments: Arguments,
) -> PyResult<(String, String)> {
    in_parallel(py, || {
        let subjects = subjects.iter().map(|subject| subject.get().0.clone());
        let subjects = countersign::Subject::without_signatures(subjects.collect());
        let report = countersign::verify(&policy.0, &subjects, &arguments.into_options()?)?;
        let explanations: Value = report.results().iter().map(explanation).collect();
        let report = serde_json::to_string(&report).map_err(Error::refused)?;
        Ok((report, explanations.to_string()))
    })
}

#[pyfunction]
pub(crate) fn inspect(py: Python<'_>, subject: &Subject) -> PyResult<String> {
    in_parallel(py, || {
        serde_json::to_string(&countersign::inspect(&subject.0)?).map_err(Error::refused)
    })
}

fn explanation(verdict: &Verdict) -> Value {
    let subject = escaped(&verdict.subject);
    let causes = verdict
        .failures()
        .map(|failure| format!("{subject}: {}", cause(failure)));
    json!({
        "failures": verdict.failures().collect::<Vec<_>>(),
        "causes": causes.collect::<Vec<_>>(),
        "next_steps": verdict.next_steps().into_iter().map(escaped).collect::<Vec<_>>(),
        "lacks_only_signatures": verdict.lacks_only_signatures(),
    })
}

impl Arguments {
    fn into_options(self) -> Result<Options> {
        let mut options = Options::default();
        if let Some(at) = self.at {
            options.at = time::parse(&at).map_err(Error::usage)?;
        }
        options.evidence = self.evidence;
        options.offline = self.offline;
        options.allow_uncovered = self.allow_uncovered;
        options.ignore_missing = self.ignore_missing;
        options.release = self.release;
        options.min_release = self.min_release;
        options.lookup = self.lookup;
        options.allow_hosts = self.allow_hosts;
        options.save_bundles = self.save_bundles;
        Ok(options)
    }
}
