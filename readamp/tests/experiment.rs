//! The experiment as its callers see it.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use std::ops::ControlFlow;
use std::sync::Arc;

use fusekv::filter::{
    BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy, HashedKey, default_policy,
    hash_key, policy_by_name,
};
use fusekv_readamp::{Error, Experiment, Report, ScanPattern, Shape};

fn small(policies: &[&str]) -> Experiment {
    let policies = policies.iter().map(|name| policy_by_name(name).unwrap());
    Experiment::default().generated_keys(22_200).misses(30_000).policies(policies)
}

fn numbered(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|n| format!("user/{n}").into()).collect()
}

fn wasted(report: &Report, filter: &str) -> f64 {
    report.row(filter).unwrap().reads_per_miss()
}

#[test]
fn without_a_filter_a_miss_reads_one_block_of_each_run() {
    for (shape, runs) in [(Shape::Settled, 3), (Shape::Busy, 7)] {
        let experiment = |policy| small(&[policy]).shape(shape).misses(5_000);
        let report = experiment("none").run().unwrap();
        assert_eq!(report.runs.len(), runs);
        assert_eq!(report.runs.iter().sum::<usize>(), 22_200);
        let reads = wasted(&report, "none");
        assert!(reads > 0.95 * runs as f64 && reads <= runs as f64, "{reads}");

        let from_key_ranges = experiment("bloom").run().unwrap().unfiltered_reads_per_miss;
        assert!((from_key_ranges / reads - 1.0).abs() < 0.01);
    }
}

#[test]
fn the_filter_and_the_allocation_each_save_reads_within_the_budget() {
    let experiment = small(&["bloom", "fuse-ring", "bloom"]).generated_keys(111_000);
    let report = experiment.bits_per_key(8.0).run().unwrap();
    let names: Vec<&str> = report.rows.iter().map(|row| &*row.filter).collect();
    assert_eq!(names, ["bloom", "fuse-ring/equal", "fuse-ring"]);
    assert!(wasted(&report, "bloom") > 3.0 * wasted(&report, "fuse-ring/equal"));
    assert!(wasted(&report, "fuse-ring/equal") > 1.4 * wasted(&report, "fuse-ring"));
    assert!(wasted(&report, "fuse-ring") > 0.8 * report.limit_reads_per_miss);
    for row in &report.rows {
        assert!((7.8..8.05).contains(&row.filter_bits_per_key), "{row:?}");
        assert!((1.0..1.1).contains(&row.reads_per_hit()), "{row:?}");
        assert_eq!(row.misses, 30_000);
    }
}

#[test]
fn bloom_matches_the_best_filter_at_the_memory_that_the_summary_names() {
    // Bloom comes in whole cache lines, so even the smallest run needs a thousand keys.
    let experiment =
        |policy, bits| small(&[policy]).generated_keys(111_000).misses(100_000).bits_per_key(bits);
    let report = experiment("fuse-ring", 7.0).run().unwrap();
    let text = report.to_string().replace('\n', " ");
    let (_, rest) = text.split_once("Bloom would need about ").unwrap();
    let bits: f64 = rest.split(' ').next().unwrap().parse().unwrap();
    let bloom = experiment("bloom", bits).run().unwrap();
    let ratio = wasted(&bloom, "bloom") / wasted(&report, "fuse-ring");
    assert!((0.8..1.25).contains(&ratio), "{ratio} at {bits} bits");
}

#[test]
fn the_seed_decides_the_counts() {
    let reads = |seed| {
        let experiment = small(&["fuse4"]).bits_per_key(4.0).misses(5_000);
        let rows = experiment.seed(seed).run().unwrap().rows;
        Vec::from_iter(rows.iter().map(|row| (row.miss_reads, row.hit_reads)))
    };
    assert_eq!(reads(7), reads(7));
    assert_ne!(reads(7), reads(8));
}

#[test]
fn given_keys_count_once_and_at_most_half_are_held_out() {
    let keys = [numbered(1_000), numbered(400), vec![Vec::new()]].concat();
    for (asked, held_out) in [(100, 100), (1_000_000, 500)] {
        let experiment = small(&["bloom"]).given_keys(keys.clone());
        let report = experiment.misses(asked).run().unwrap();
        assert_eq!(report.rows[0].misses, held_out);
        assert_eq!(report.keys as u64, 1_001 - held_out);
        assert_eq!(report.rows[0].hits, 1_001 - held_out);
    }
}

#[test]
fn tiny_lists_give_a_report_that_claims_no_more_than_it_knows() {
    for count in [3, 4, 5, 30, 250] {
        let experiment = Experiment::default().given_keys(numbered(count));
        let report = experiment.shape(Shape::Busy).run().unwrap();
        assert_eq!(report.keys, count - count / 2);
        let output = report.to_string() + &report.to_svg().unwrap();
        assert!(!output.contains("NaN") && !output.contains("inf"), "{output}");
        assert!(!output.contains("would need about") || count > 5, "{output}");
    }
    let twice_two = [numbered(2), numbered(2)].concat();
    let refused = Experiment::default().given_keys(twice_two).run();
    assert!(matches!(refused, Err(Error::TooFewKeys { distinct: 2, .. })));
}

#[test]
fn the_report_says_when_counts_are_rough_or_filters_exceed_the_budget() {
    let text = |experiment: Experiment| experiment.run().unwrap().to_string().replace('\n', " ");
    let pair = || small(&["bloom", "fuse-ring"]);
    let few = text(pair().misses(20_000));
    assert!(few.contains("Bloom wastes roughly ") && few.contains("are rough"), "{few}");
    assert!(few.contains("the limit on average"), "{few}");
    let many = text(pair().generated_keys(111_000).bits_per_key(5.0));
    assert!(!many.contains("rough") && !many.contains("exceed"), "{many}");
    let tiny = text(pair().given_keys(numbered(30)));
    assert!(tiny.contains("exceed the bits per key"), "{tiny}");
}

#[test]
fn a_budget_of_zero_avoids_no_reads() {
    let experiment = small(&["none", "fuse-ring"]).bits_per_key(0.0);
    let report = experiment.misses(2_000).run().unwrap();
    assert_eq!(wasted(&report, "fuse-ring"), wasted(&report, "none"));
    assert!(!report.to_string().contains("would need"));
}

#[test]
fn settings_out_of_range_are_refused_before_any_work() {
    let base = || small(&["bloom"]);
    for (experiment, cause) in [
        (small(&[]), "no filter policy"),
        (base().misses(0), "misses"),
        (base().bits_per_key(f64::NAN), "NaN"),
        (base().bits_per_key(-1.0), "-1"),
        (base().sweep(&[4.0, 33.0]), "33"),
        (base().generated_keys(usize::MAX), "at most"),
        (base().given_keys(vec![vec![1], vec![0; 65_536]]), "key 2"),
    ] {
        let error = experiment.run_with(|_| ControlFlow::Break(())).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert!("leafy".parse::<Shape>().unwrap_err().to_string().contains("settled or busy"));
}

#[test]
fn progress_rises_to_one_and_cancelling_at_any_point_leaves_no_files() {
    let scratch = tempfile::tempdir().unwrap();
    let experiment = small(&["fuse3"]).generated_keys(1_000).misses(1_000);
    let experiment = experiment.scratch_dir(scratch.path());
    let mut fractions = Vec::new();
    let finished = experiment.run_with(|progress| {
        fractions.push(progress.fraction);
        ControlFlow::Continue(())
    });
    finished.unwrap();
    assert!(fractions.is_sorted());
    assert_eq!((fractions[0], fractions[fractions.len() - 1]), (0.0, 1.0));

    for last_call in 0..fractions.len() {
        let mut calls = 0..;
        let cancelled = experiment.run_with(|_| match calls.next() {
            Some(call) if call == last_call => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        assert!(matches!(cancelled, Err(Error::Cancelled)));
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_missing_scratch_folder_is_named() {
    let scratch = tempfile::tempdir().unwrap();
    let experiment = small(&["none"]).scratch_dir(scratch.path().join("typo"));
    assert!(experiment.run().unwrap_err().to_string().contains("typo"));
}

#[test]
fn a_sweep_gives_falling_curves_in_the_table_the_json_and_the_plot() {
    let experiment = small(&["none", "bloom", "fuse-ring"]).misses(10_000);
    let report = experiment.sweep(&[6.0, 2.0, 4.0]).run().unwrap();
    assert_eq!((report.rows.len(), report.sweep.len()), (4, 9));
    let svg = report.to_svg().unwrap();
    assert_eq!(svg.matches("<circle").count(), 9);
    assert!(svg.contains("theoretical limit"));
    for filter in ["bloom", "fuse-ring/equal", "fuse-ring"] {
        let curve = report.sweep.iter().filter(|row| row.filter == filter);
        assert!(curve.is_sorted_by(|a, b| a.miss_reads > b.miss_reads));
        assert_eq!(report.to_string().matches(&format!("\n{filter}  ")).count(), 2);
    }

    let json = serde_json::to_value(&report).unwrap();
    assert_eq!(json["keys"], 22_200);
    assert_eq!(json["runs"], serde_json::json!([200, 2_000, 20_000]));
    assert_eq!(json["sweep"][0]["filter"], "bloom");
    let promised =
        "filter_bits_per_key misses miss_reads hits hit_reads false_negatives miss_ns hit_ns";
    for field in promised.split(' ') {
        assert!(json["rows"][0][field].is_number(), "{field}");
    }
}

/// The default policy, but its filters hide one key once they have been narrowed so many times.
#[derive(Debug)]
struct Forgetful {
    after_narrowings: u32,
}

struct ForgetfulFilter {
    inner: Box<dyn Filter>,
    after_narrowings: u32,
}

impl FilterPolicy for Forgetful {
    fn name(&self) -> &str {
        "forgetful"
    }

    fn can_narrow(&self) -> bool {
        true
    }

    fn builder(&self, context: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        default_policy().builder(context)
    }

    fn open(&self, bytes: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        let inner = default_policy().open(bytes)?;
        Ok(Box::new(ForgetfulFilter { inner, after_narrowings: self.after_narrowings }))
    }
}

impl Filter for ForgetfulFilter {
    fn may_contain(&self, key: HashedKey<'_>) -> bool {
        // The first key is never held out as a miss.
        let is_forgotten = self.after_narrowings == 0 && key.hash() == hash_key(b"user/0");
        !is_forgotten && self.inner.may_contain(key)
    }

    fn memory_bytes(&self) -> usize {
        self.inner.memory_bytes()
    }

    fn narrowed(&self, max_bytes: usize) -> Option<Box<dyn Filter>> {
        let inner = self.inner.narrowed(max_bytes)?;
        Some(Box::new(Self { inner, after_narrowings: self.after_narrowings.saturating_sub(1) }))
    }
}

#[test]
fn one_false_negative_fails_the_run() {
    let run = |after_narrowings| {
        let policy: Arc<dyn FilterPolicy> = Arc::new(Forgetful { after_narrowings });
        small(&[]).policies([policy]).given_keys(numbered(20_000)).run().unwrap_err()
    };
    let as_built = run(0);
    assert!(as_built.to_string().contains("the filter rejects a key"), "{as_built}");

    let narrowed = run(1);
    let Error::FalseNegatives { filter, count, report, .. } = narrowed else {
        panic!("{narrowed:?}");
    };
    assert_eq!((&*filter, count), ("forgetful/equal", 1));
    assert!(report.to_string().contains("loses data"));
}

#[test]
fn an_experiment_on_scans_runs_the_patterns_asked_for_and_can_be_cancelled() {
    let experiment = Experiment::default().generated_keys(12_000).misses(1_000);
    let experiment = experiment.scan_patterns(&[ScanPattern::Fixed]);
    let [row] = &experiment.run_scans().unwrap().rows[..] else { panic!("one pattern, one row") };
    assert!(row.reads_per_empty_scan * 4.0 < row.unfiltered_reads_per_empty_scan, "{row:?}");
    assert!(matches!(experiment.run_scans_with(|_| ControlFlow::Break(())), Err(Error::Cancelled)));
}
