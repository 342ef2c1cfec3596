//! Every interleaving of a few threads, under `loom`. Each model compiles the engine's own files a
//! second time, over `loom`'s atomics and locks.

#![allow(dead_code, clippy::duplicate_mod, reason = "a model uses part of each file")]

mod group_commit;
mod publishing;

fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(preemptions), 10_000);
    builder.check(model);
}
