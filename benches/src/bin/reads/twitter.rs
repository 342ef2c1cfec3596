//! Twitter's cluster 52 trace, in a form that each run loads at once.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use fusekv_trace::{Action, Options, Reader};

/// No row goes further into the trace.
const REQUESTS: usize = 4_250_000;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request {
    /// Objects are numbered from 0 as they first appear.
    pub(crate) object: u32,
    /// The size with which the object first appeared.
    pub(crate) value_bytes: u32,
}

/// Reads the CSV trace, whose columns are time, object, size and next access.
pub(crate) fn prepare(csv: &Path, prepared: &Path) -> Result<()> {
    let name = || csv.display().to_string();
    let reader = Reader::open(csv, &Options::default().key_column(2).size_column(3));
    let mut objects = HashMap::new();
    let mut bytes = Vec::new();
    for operation in reader.with_context(name)?.take(REQUESTS) {
        let Action::Get { key, value_size: Some(size) } = operation.with_context(name)?.action
        else {
            bail!("{}: a request has no size", name());
        };
        let next = objects.len() as u32;
        let request: &[u32; 2] = objects.entry(key).or_insert([next, size]);
        bytes.extend(request.iter().flat_map(|field| field.to_le_bytes()));
    }
    let partial = prepared.with_extension("partial");
    fs::write(&partial, bytes)?;
    Ok(fs::rename(partial, prepared)?)
}

pub(crate) fn load(prepared: &Path) -> Result<Vec<Request>> {
    let bytes =
        fs::read(prepared).with_context(|| format!("cannot read {}", prepared.display()))?;
    let request = |&[object, size]: &[[u8; 4]; 2]| Request {
        object: u32::from_le_bytes(object),
        value_bytes: u32::from_le_bytes(size),
    };
    Ok(bytes.as_chunks().0.as_chunks().0.iter().map(request).collect())
}
