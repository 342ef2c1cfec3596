use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;

const TOTAL: usize = 1 << 24;

fn consumer(bytes: usize, reads: impl Fn(f64) -> f64) -> Consumer {
    let points = (0..=512).map(|step| (TOTAL * step / 512, reads(step as f64 / 512.0)));
    Consumer { bytes, min: 0, max: usize::MAX, min_change: 0, curve: Curve::new(points) }
}

/// Halves its reads `halvings` times over the whole memory, as a filter does.
fn halving(bytes: usize, reads: f64, halvings: f64) -> Consumer {
    consumer(bytes, |share| reads * (-share * halvings).exp2())
}

/// Returns whether anything moved.
fn step(consumers: &mut [Consumer]) -> bool {
    let next = divide(consumers, TOTAL);
    let changes = consumers.iter_mut().zip(next);
    changes
        .map(|(consumer, bytes)| std::mem::replace(&mut consumer.bytes, bytes) != bytes)
        .fold(false, |a, b| a | b)
}

fn reads(consumers: &[Consumer]) -> f64 {
    consumers.iter().map(|consumer| consumer.curve.reads(consumer.bytes)).sum()
}

#[test]
fn it_moves_in_bounded_steps_and_comes_to_rest_near_the_best_division() {
    let mut rng = StdRng::seed_from_u64(6);
    for _ in 0..30 {
        let mut consumers = [TOTAL, 0, 0, 0]
            .map(|bytes| halving(bytes, rng.random_range(0.05..1.0), rng.random_range(1.0..12.0)));
        let empty = consumers.clone().map(|consumer| Consumer { bytes: 0, ..consumer });
        let best = fit(&empty, TOTAL).into_iter().zip(&empty);
        let least: f64 = best.map(|(bytes, consumer)| consumer.curve.reads(bytes)).sum();
        for _ in 0..10 {
            let (held, before) = (consumers[0].bytes, reads(&consumers));
            step(&mut consumers);
            assert!(held.abs_diff(consumers[0].bytes) <= TOTAL / 8 && reads(&consumers) <= before);
            assert_eq!(consumers.iter().map(|consumer| consumer.bytes).sum::<usize>(), TOTAL);
        }
        assert!(!step(&mut consumers));
        assert!(reads(&consumers) < 1.02 * least);
    }
}

#[test]
fn noise_moves_nothing() {
    let mut rng = StdRng::seed_from_u64(7);
    for _ in 0..100 {
        let mut consumers = [(); 2].map(|()| halving(TOTAL / 2, rng.random_range(0.9..1.1), 3.0));
        assert!(!step(&mut consumers));
    }
}

#[test]
fn an_idle_consumer_gives_way_only_to_a_gain_that_matters() {
    let beside_idle =
        |reads| step(&mut [halving(TOTAL / 2, reads, 1.0), halving(TOTAL / 2, 0.0, 1.0)]);
    assert_eq!([beside_idle(0.0005), beside_idle(0.05)], [false, true]);
}

#[test]
fn a_trifling_change_is_not_made() {
    let mut consumers = [halving(TOTAL / 2, 1.0, 20.0), halving(TOTAL / 2, 2.0, 20.0)];
    consumers[0].min_change = TOTAL / 16;
    assert!(!step(&mut consumers));
    consumers[0].min_change = TOTAL / 1000;
    assert!(step(&mut consumers));
}

#[test]
fn memory_is_taken_back_where_it_is_missed_least() {
    let consumers = [halving(TOTAL / 2, 1.0, 2.0), halving(TOTAL / 2, 0.1, 2.0)];
    assert_eq!(fit(&consumers, TOTAL * 3 / 4), [TOTAL / 2, TOTAL / 4]);
}

#[test]
fn the_total_and_the_bounds_always_hold() {
    let mut rng = StdRng::seed_from_u64(8);
    for _ in 0..300 {
        let consumers = [(); 4].map(|()| {
            let [bytes, min, spread, min_change] =
                [1, 4, 2, 8].map(|divisor| rng.random_range(0..TOTAL / divisor));
            Consumer { min, max: min + spread, min_change, ..halving(bytes, rng.random(), 4.0) }
        });
        let total = rng.random_range(0..2 * TOTAL);
        let has_room = consumers.iter().map(|consumer| consumer.min).sum::<usize>() <= total;
        for shares in [divide(&consumers, total), fit(&consumers, total)] {
            assert!(shares.iter().sum::<usize>() <= total);
            for (bytes, consumer) in shares.into_iter().zip(&consumers) {
                assert!(bytes <= consumer.max && (bytes >= consumer.min || !has_room));
            }
        }
    }
}

#[test]
fn only_memory_that_lies_idle_is_lent_and_within_both_bounds() {
    let lent = |uses, min, max| {
        let mut giver = Consumer { bytes: 100, min, ..Consumer::default() };
        let mut taker = Consumer { bytes: 10, max, ..Consumer::default() };
        lend_idle(&mut giver, uses, &mut taker);
        assert_eq!(giver.bytes + taker.bytes, 110);
        taker.bytes - 10
    };
    assert_eq!(
        [lent(20, 0, 999), lent(50, 0, 999), lent(0, 70, 999), lent(0, 0, 15)],
        [60, 0, 30, 5]
    );
}
