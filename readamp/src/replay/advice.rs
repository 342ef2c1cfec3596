//! What the counts mean, in plain words.

use super::{Report, Run};
use crate::words::{bytes, count, figure};

/// A smaller change in the reads is no reason to add memory.
const TELLING_SHARE: f64 = 0.05;

/// The report's closing sentences.
pub(super) fn advice(report: &Report) -> Vec<String> {
    let runs = report.all_runs();
    let steps = runs.windows(2).map(|pair| compare(pair[0], pair[1]));
    steps.chain(runs.last().map(|run| what_is_left(run))).chain(caveats(report)).collect()
}

fn limit(run: &Run) -> String {
    bytes(run.memory_limit_bytes as f64)
}

fn compare(smaller: &Run, larger: &Run) -> String {
    let [before, after] = [smaller, larger].map(|run| run.reads.total.calls_per_1000_operations);
    let step = format!("More memory, {} in place of {},", limit(larger), limit(smaller));
    let counts = format!("{} per 1,000 operations against {}", figure(after), figure(before));
    if before == 0.0 && after == 0.0 {
        format!("{step} buys nothing: there are no reads to save.")
    } else if after < before * (1.0 - TELLING_SHARE) {
        format!(
            "{step} saves {:.0}% of the reads: {counts}.",
            (100.0 * (1.0 - after / before)).floor()
        )
    } else if after > before * (1.0 + TELLING_SHARE) {
        format!("{step} saves no reads on this trace, and adds some: {counts}.")
    } else {
        format!("{step} changes the reads by less than {:.0}%: {counts}.", 100.0 * TELLING_SHARE)
    }
}

/// What the reads at the largest limit are for, and whether yet more memory could save them.
fn what_is_left(run: &Run) -> String {
    let (limit, total) = (limit(run), run.reads.total.calls);
    let causes = run.reads.named().into_iter().filter(|(_, reads)| reads.calls > 0);
    let Some((cause, reads)) = causes.max_by_key(|(_, reads)| reads.calls) else {
        return format!("In {limit} nothing is read after the warm-up.");
    };
    let share = 100 * reads.calls / total;
    let mut sentence = format!("In {limit}, the largest cause is {cause}: {share}% of the reads.");
    if run.memory_bytes.total() < run.memory_limit_bytes / 2 {
        let used = bytes(run.memory_bytes.total() as f64);
        sentence += &format!(" Only {used} is in use, so a higher limit would save little.");
    }
    sentence
}

/// Where the replay differs from the workload that was traced.
fn caveats(report: &Report) -> impl Iterator<Item = String> {
    let operations = report.operations;
    let finds_nothing = report.runs.iter().any(|run| run.keys_sought > 0 && run.keys_found == 0);
    let caveats = [
        (report.store_was_filled && operations.gets + operations.seeks > 0).then(|| {
            "The store held only the trace's keys, and none was absent at first. A copy of the \
             real store gives truer counts."
                .to_owned()
        }),
        (finds_nothing && !report.store_was_filled).then(|| {
            "No get found its key. If some should have, check the keyspace, the keys' column and \
             their spelling."
                .to_owned()
        }),
        (operations.seeks > 0).then(|| {
            let length = count(report.scan_length as u64);
            format!("A trace does not say how far a seek goes, so each had a length of {length}.")
        }),
        (operations.merges > 0).then(|| "Each merge was replayed as a put.".to_owned()),
    ];
    caveats.into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(mib: usize, calls: u64) -> Run {
        let mut run = Run { memory_limit_bytes: mib << 20, ..Run::default() };
        (run.reads.total.calls, run.reads.total.calls_per_1000_operations) = (calls, calls as f64);
        run.reads.found = run.reads.total;
        run
    }

    #[test]
    fn a_step_up_is_called_a_gain_only_if_it_is_one() {
        for (before, after, words) in [
            (400, 100, "saves 75% of the reads: 100 per 1,000 operations against 400."),
            (400, 390, "changes the reads by less than 5%"),
            (400, 500, "saves no reads"),
            (0, 1, "saves no reads"),
            (0, 0, "buys nothing"),
        ] {
            let sentence = compare(&run(8, before), &run(16, after));
            assert!(sentence.contains(words), "{sentence}");
        }
    }

    #[test]
    fn memory_that_lies_idle_is_pointed_out() {
        let mut run = run(8, 10);
        assert!(what_is_left(&run).contains("found data: 100% of the reads. Only 0 B is in use"));
        run.memory_bytes.blocks = 7 << 20;
        assert!(what_is_left(&run).ends_with("of the reads."));
    }
}
