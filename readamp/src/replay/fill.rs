//! Makes a store for a trace that comes without one.

use std::path::Path;

use fusekv::Options;

use super::Replay;
use super::play::Stage;
use super::script::{Script, Verb};
use super::values::Values;
use crate::Error;
use crate::parts::Tick;

/// It is the same for every replay, so that no limit's counts depend on the others.
const MEMORY_BYTES: usize = 32 << 20;

/// Loads a store at `folder` with each key that `script` reads or deletes before it writes it, in
/// the order in which they appear. `seen_folder` takes a second store, of the keys met so far.
pub(super) fn fill(
    replay: &Replay,
    script: &Script,
    folder: &Path,
    seen_folder: &Path,
    tick: Tick<'_>,
) -> Result<(), Error> {
    let create = |folder, options: Options| {
        Stage::open(folder, options.memory_limit(MEMORY_BYTES), replay, script)
    };
    let mut stage = create(folder, replay.options.clone())?;
    let mut seen = create(seen_folder, Options::default())?;
    let mut values = Values::new();
    script.for_each(tick, |step| {
        let keys = match step.verb {
            Verb::Get | Verb::Put | Verb::Delete => &step.keys[..],
            Verb::Seek | Verb::SeekBack => &step.keys[..1],
            Verb::DeleteRange => &[],
        };
        for key in keys {
            if seen.keyspace(step.family).put_if_absent(key, "")? && step.verb != Verb::Put {
                stage.keyspace(step.family).put(key, values.next(step.value_size))?;
                stage.count_operations(1)?;
            }
            seen.count_operations(1)?;
        }
        Ok(())
    })?;
    stage.db().flush()?;
    stage.db().settle()?;
    seen.db().close()?;
    Ok(stage.db().close()?)
}
