//! Running the library without the GIL, also in a process that was forked.

use std::process;
use std::sync::atomic::{AtomicU32, Ordering};

use countersign::{Error, Result};
use pyo3::{PyResult, Python};

use crate::error::OrRaise;

/// The process that first came here, or 0. Only that one has the threads of rayon's global pool.
static POOL_OWNER: AtomicU32 = AtomicU32::new(0);

/// For work that may spread over the cores.
pub(crate) fn in_parallel<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        if !is_forked() {
            return work();
        }
        let pool = rayon::ThreadPoolBuilder::new().build();
        pool.map_err(Error::unreachable)?.install(work)
    })
    .or_raise()
}

fn is_forked() -> bool {
    let this = process::id();
    let owner = POOL_OWNER.compare_exchange(0, this, Ordering::Relaxed, Ordering::Relaxed);
    owner.is_err_and(|owner| owner != this)
}
