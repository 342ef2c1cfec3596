//! `filter build`, `filter query` and `filter info`.

use crate::sandbox::{Sandbox, numbered_keys, saved_forms};

#[test]
fn each_filter_passes_all_its_keys_and_few_others() {
    let sandbox = Sandbox::new();
    sandbox.write("in", numbered_keys("in", 20_000));
    sandbox.write("out", numbered_keys("out", 20_000));
    for name in ["bloom", "fuse3", "fuse4", "fuse-ring"] {
        let built = sandbox.ok(&format!("filter build in f --filter {name} --bits-per-key 8"));
        assert!(built.contains(name) && built.contains("20,000"), "{built}");
        assert_eq!(sandbox.ok("filter info f"), built);
        assert!(std::fs::metadata(sandbox.path("f")).unwrap().len().abs_diff(20_000) < 300);
        assert!(sandbox.ok("filter query f in") == numbered_keys("in", 20_000));
        let passed = sandbox.ok("filter query f out").lines().count();
        assert!((30..700).contains(&passed), "{name} passed {passed}");
    }
}

#[test]
fn the_same_keys_give_the_same_file_however_they_were_saved() {
    let sandbox = Sandbox::new();
    sandbox.feed("filter build - clean --hex", "7a6fc3ab\n303037\n303037\n");
    for form in saved_forms("zoë\n007\n") {
        sandbox.write("keys", form);
        sandbox.ok("filter build keys f");
        assert_eq!(sandbox.files()[&sandbox.path("f")], sandbox.files()[&sandbox.path("clean")]);
        assert_eq!(sandbox.ok("filter query clean keys"), "zoë\n007\n");
    }
}

#[test]
fn any_damage_to_a_filter_file_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", numbered_keys("k", 20));
    sandbox.ok("filter build keys f");
    let whole = std::fs::read(sandbox.path("f")).unwrap();
    for offset in 0..whole.len() {
        let message = if offset < 8 { "not a filter file" } else { "damaged" };
        sandbox.write("f", &whole);
        sandbox.flip_bit("f", offset);
        sandbox.fails("filter query f keys", message);
        sandbox.write("f", &whole[..offset]);
        sandbox.fails("filter info f", message);
    }
}

#[test]
fn a_failed_build_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", "61\nzz\n");
    sandbox.write("long", format!("a\n{}\n", "k".repeat(65_536)));
    sandbox.ok("filter build keys f");
    let before = sandbox.files();
    sandbox.fails("filter build keys f --hex", "keys: line 2: the key \"zz\" is not hexadecimal");
    sandbox.fails("filter build long f", "long: line 2: the line is too long");
    sandbox.fails("filter build keys f --filter none", "builds no filter");
    sandbox.fails("filter build keys ./keys", "exists and is not a filter file");
    sandbox.fails("filter build keys long", "exists and is not a filter file");
    sandbox.fails("filter build f keys", "check the order of the arguments");
    sandbox.fails("filter build absent f", "cannot open absent");
    assert_eq!(sandbox.files(), before);
}

#[test]
fn a_list_that_is_named_like_a_table_brings_a_warning() {
    let sandbox = Sandbox::new();
    for name in ["keys.csv", "keys.TSV"] {
        sandbox.write(name, "a,1\n");
        sandbox.warns(&format!("filter build {name} f"), "each whole line is a key");
        assert_eq!(sandbox.warns(&format!("filter query f {name}"), "not a table"), "a,1\n");
    }
}

#[test]
fn a_filter_of_no_keys_builds_with_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.warns("filter build - f", "no keys");
    assert_eq!(sandbox.feed("filter query f -", "a\nb\n").text(), "");
}
