//! A trace that has been checked and written to a temporary file, to be read once for each run.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use fusekv::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use fusekv_trace::{Action, Operation, Reader};

use super::{Operations, Replay};
use crate::Error;
use crate::parts::Tick;

const STEPS_PER_TICK: u64 = 4096;
/// Each takes a keyspace, and more are likelier damage than meant.
const MAX_COLUMN_FAMILIES: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    /// Of one key or of several.
    Get,
    Put,
    Delete,
    /// The keys are the start and the end.
    DeleteRange,
    /// The keys are the target and the bounds. An empty bound is none, as in RocksDB's traces.
    Seek,
    SeekBack,
}

const VERBS: [Verb; 6] =
    [Verb::Get, Verb::Put, Verb::Delete, Verb::DeleteRange, Verb::Seek, Verb::SeekBack];

/// An operation as it is replayed.
#[derive(Debug)]
pub(super) struct Step {
    pub(super) verb: Verb,
    pub(super) family: u32,
    pub(super) value_size: u32,
    pub(super) keys: Vec<Vec<u8>>,
}

impl Step {
    /// Adds the operation to `counts`, or says why no store takes it.
    fn new(operation: Operation, replay: &Replay, counts: &mut Operations) -> Result<Self, String> {
        let (verb, keys, size, count) = match operation.action {
            Action::Get { key, value_size } => (Verb::Get, vec![key], value_size, &mut counts.gets),
            Action::MultiGet { keys } => (Verb::Get, keys, None, &mut counts.gets),
            Action::Put { key, value_size } => (Verb::Put, vec![key], value_size, &mut counts.puts),
            // No trace says what its merge operator does.
            Action::Merge { key, value_size } => {
                (Verb::Put, vec![key], value_size, &mut counts.merges)
            }
            Action::Delete { key } => (Verb::Delete, vec![key], None, &mut counts.deletes),
            Action::DeleteRange { start, end } => {
                (Verb::DeleteRange, vec![start, end], None, &mut counts.range_deletes)
            }
            Action::Seek { key, reverse, lower_bound, upper_bound } => {
                let keys = [Some(key), lower_bound, upper_bound].map(Option::unwrap_or_default);
                let verb = if reverse { Verb::SeekBack } else { Verb::Seek };
                (verb, keys.into(), None, &mut counts.seeks)
            }
            other => return Err(format!("{other:?} cannot be replayed")),
        };
        let value_size = size.unwrap_or(replay.value_size);
        if let Some(key) = keys.iter().find(|key| key.len() > MAX_KEY_BYTES) {
            return Err(format!("a key has {} bytes; the limit is {MAX_KEY_BYTES}", key.len()));
        }
        if value_size as usize > MAX_VALUE_BYTES {
            return Err(format!("a value has {value_size} bytes; the limit is {MAX_VALUE_BYTES}"));
        }
        let step = Self { verb, family: operation.column_family, value_size, keys };
        *count += step.operations();
        Ok(step)
    }

    /// Each key of a multi-get is an operation.
    pub(super) fn operations(&self) -> u64 {
        if self.verb == Verb::Get { self.keys.len() as u64 } else { 1 }
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for field in [self.verb as u32, self.family, self.value_size, self.keys.len() as u32] {
            out.write_all(&field.to_le_bytes())?;
        }
        self.keys.iter().try_for_each(|key| {
            out.write_all(&(key.len() as u32).to_le_bytes())?;
            out.write_all(key)
        })
    }

    /// Becomes the next step of `input`, in the buffers that it has.
    fn read(&mut self, input: &mut impl Read) -> io::Result<()> {
        self.verb = *VERBS.get(read_u32(input)? as usize).ok_or(io::ErrorKind::InvalidData)?;
        (self.family, self.value_size) = (read_u32(input)?, read_u32(input)?);
        self.keys.resize_with(read_u32(input)? as usize, Vec::new);
        self.keys.iter_mut().try_for_each(|key| {
            key.resize(read_u32(input)? as usize, 0);
            input.read_exact(key)
        })
    }
}

fn read_u32(input: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes)?;
    Ok(u32::from_le_bytes(bytes))
}

pub(super) struct Script {
    path: PathBuf,
    steps: u64,
    operations: Operations,
    families: BTreeSet<u32>,
}

impl Script {
    /// Reads all of `trace` into a new file at `path`.
    pub(super) fn record(
        mut trace: Reader<'_>,
        replay: &Replay,
        path: &Path,
        tick: Tick<'_>,
    ) -> Result<Self, Error> {
        let mut out = BufWriter::new(File::create(path).map_err(Error::scratch(path))?);
        let (operations, families) = Default::default();
        let mut script = Self { path: path.to_owned(), steps: 0, operations, families };
        while let Some(operation) = trace.next() {
            let step = script.admit(operation?, replay).map_err(|problem| {
                fusekv_trace::Error::Malformed { place: trace.place(), problem }
            })?;
            step.write(&mut out).map_err(|error| Error::scratch(path)(error))?;
            script.steps += 1;
            if script.steps.is_multiple_of(STEPS_PER_TICK) {
                tick(0.0)?;
            }
        }
        out.flush().map_err(Error::scratch(path))?;
        if script.operations.total() == 0 { Err(Error::EmptyTrace) } else { Ok(script) }
    }

    fn admit(&mut self, operation: Operation, replay: &Replay) -> Result<Step, String> {
        let family = operation.column_family;
        if self.families.insert(family) {
            if family != 0 && replay.store.is_some() && !replay.keyspaces.contains_key(&family) {
                return Err(format!("column family {family} needs the name of its keyspace"));
            }
            if self.families.len() > MAX_COLUMN_FAMILIES {
                return Err(format!("there are more than {MAX_COLUMN_FAMILIES} column families"));
            }
        }
        Step::new(operation, replay, &mut self.operations)
    }

    pub(super) fn operations(&self) -> Operations {
        self.operations
    }

    pub(super) fn families(&self) -> impl Iterator<Item = u32> {
        self.families.iter().copied()
    }

    /// Calls `each` with every step, in order.
    pub(super) fn for_each(
        &self,
        tick: Tick<'_>,
        mut each: impl FnMut(&Step) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let failed = |error| Error::scratch(&self.path)(error);
        let mut input = BufReader::new(File::open(&self.path).map_err(failed)?);
        let mut step = Step { verb: Verb::Get, family: 0, value_size: 0, keys: Vec::new() };
        for done in 0..self.steps {
            if done.is_multiple_of(STEPS_PER_TICK) {
                tick(done as f64 / self.steps as f64)?;
            }
            step.read(&mut input).map_err(failed)?;
            each(&step)?;
        }
        Ok(())
    }
}
