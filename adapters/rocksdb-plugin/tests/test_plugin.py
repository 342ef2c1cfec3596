"""The plugin inside unmodified RocksDB libraries and programs. `../test` runs this."""

import functools
import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
SCRATCH = tempfile.TemporaryDirectory()
FUSE = "fusekv.fuse:fuse-ring:10"
REPLACE = {"FUSEKV_REPLACE_BLOOM": "1"}
PARTITIONS = "index_type=kTwoLevelIndexSearch;partition_filters=true;metadata_block_size=1024"
PREFIXES = "prefix_extractor=fixed:6"
# Debian's library has the first layout of FilterBitsBuilder, and these have the other two.
CONDA_VERSIONS = os.environ.get("FUSEKV_ROCKSDB_VERSIONS", "9.11.2 11.8.1").split()

Finished = subprocess.CompletedProcess[str]


def run(*command: str | Path, env: dict[str, str] | None = None, status: int = 0) -> Finished:
    done = subprocess.run(
        command, env=os.environ | (env or {}), capture_output=True, text=True, check=False
    )
    if done.returncode != status:
        raise AssertionError(f"{command}: status {done.returncode}\n{done.stdout}{done.stderr}")
    return done


def new_folder() -> Path:
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


def recorded_policy(database: Path) -> str:
    text = max(database.glob("OPTIONS-*")).read_text()
    return str(re.findall(r"filter_policy=(.*)", text)[0])


@dataclass(frozen=True)
class Counts:
    """What `workload` prints."""

    wasted_reads: int
    filter_bytes: int
    entries: int
    fuse_tables: int


@dataclass(frozen=True)
class Workload:
    """A build of workload.cc, and the environment that it runs in."""

    program: Path
    env: dict[str, str]

    def run(self, command: str, database: Path, policy: str, options: str = "") -> Counts:
        done = run(self.program, command, database, policy, options, env=self.env)
        return Counts(**json.loads(done.stdout))

    def write(self, policy: str, options: str = "") -> Counts:
        return self.run("write", new_folder(), policy, options)


class RocksDb:
    """A RocksDB library, with the plugin and the test programs built for it."""

    def __init__(self, conda_version: str | None) -> None:
        self.out = new_folder()
        self.plugin = self.out / "libfusekv_rocksdb.so"
        self.preload = {"LD_PRELOAD": str(self.plugin)}
        self.flags = ["-std=c++20", "-fno-rtti", f"-L{self.out}", f"-Wl,-rpath,{self.out}"]
        chosen = []
        if conda_version:
            prefix = run(HERE / "../../conda-rocksdb", conda_version).stdout.strip()
            chosen = ["--prefix", prefix]
            self.flags += [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"]
        run(HERE / "../build", self.out, *chosen)
        self.object = self.compile(HERE / "workload.cc", "-c")
        self.program = self.compile(self.object, "-lrocksdb")

    def compile(self, source: Path, *flags: str) -> Path:
        output = new_folder() / "output.o"
        run("c++", *self.flags, source, "-o", output, "-Wl,--no-as-needed", *flags)
        return output

    def workload(self, env: dict[str, str]) -> Workload:
        return Workload(self.program, env)


@functools.cache
def rocksdb(conda_version: str | None) -> RocksDb:
    return RocksDb(conda_version)


class PluginTest(unittest.TestCase):
    def assert_seven_times_fewer(self, ours: Counts, bloom: Counts) -> None:
        self.assertEqual((ours.fuse_tables, bloom.fuse_tables), (3, 0))
        self.assertLessEqual(ours.filter_bytes, bloom.filter_bytes)
        self.assertLess(7 * ours.wasted_reads, bloom.wasted_reads)


class SystemLibrary(PluginTest):
    conda_version: str | None = None

    def setUp(self) -> None:
        self.rocksdb = rocksdb(self.conda_version)
        self.stock = self.rocksdb.workload({})
        self.ours = self.rocksdb.workload(self.rocksdb.preload)
        self.replacing = self.rocksdb.workload(self.rocksdb.preload | REPLACE)

    def test_seven_times_fewer_false_positives_than_bloom_at_the_same_size(self) -> None:
        bloom, ours = self.stock.write("bloom"), self.ours.write(FUSE)
        print(f"\n  Bloom {bloom}\n  ours  {ours}", file=sys.stderr)
        self.assert_seven_times_fewer(ours, bloom)
        self.assertEqual(self.ours.write("bloom"), bloom)
        for policy in ["bloom", "bloomfilter:10:false"]:
            database = new_folder()
            self.assertEqual(self.replacing.run("write", database, policy), ours)
            self.assertEqual(recorded_policy(database), "bloomfilter:10:false")

    def test_no_key_is_lost_with_the_plugin_or_without(self) -> None:
        table = "block_based_table_factory={%s;detect_filter_construct_corruption=true}"
        for options in [
            "",
            f"{PREFIXES};{table % PARTITIONS}",
            f"{PREFIXES};allow_mmap_reads=true;{table % 'whole_key_filtering=false'}",
        ]:
            with self.subTest(options):
                database = new_folder()
                ours = self.ours.run("write", database, FUSE, options)
                self.assertEqual(recorded_policy(database), FUSE)
                # Stock RocksDB takes our filters to say "maybe".
                stock = self.stock.run("read", database, "bloom", options)
                self.assertLess(50 * ours.wasted_reads, stock.wasted_reads)

    def test_bloom_and_ribbon_tables_keep_their_filters(self) -> None:
        for policy in ["bloom", "ribbonfilter:10:-1"]:
            database = new_folder()
            stock = self.stock.run("write", database, policy)
            self.assertEqual(self.replacing.run("read", database, FUSE), stock)

    def test_level_widths_do_not_overspend_if_the_last_level_has_no_filter(self) -> None:
        for options, least, most in [("", 11, 17), ("optimize_filters_for_hits=true", 9, 10.01)]:
            counts = self.ours.write(f"{FUSE}:10", options)
            self.assertTrue(least < 8 * counts.filter_bytes / counts.entries < most, counts)

    def test_the_bytes_that_are_written_are_the_bytes_that_are_verified(self) -> None:
        program = self.rocksdb.compile(HERE / "post_verify.cc", "-lfusekv_rocksdb", "-lrocksdb")
        self.assertEqual(run(program).stdout, "1010")

    def test_it_registers_when_linked_in_either_order(self) -> None:
        for libraries in [("-lfusekv_rocksdb", "-lrocksdb"), ("-lrocksdb", "-lfusekv_rocksdb")]:
            program = self.rocksdb.compile(self.rocksdb.object, *libraries)
            self.assertEqual(Workload(program, {}).write("fusekv.fuse").fuse_tables, 3)


for version in CONDA_VERSIONS:
    name = "Conda_" + version.replace(".", "_")
    globals()[name] = type(name, (SystemLibrary,), {"conda_version": version})


class Loading(PluginTest):
    def test_another_version_is_refused_and_goes_on_with_bloom(self) -> None:
        libraries = [rocksdb(version) for version in [None, *CONDA_VERSIONS]]
        for built_for, host in zip(libraries, libraries[1:] + libraries[:1], strict=True):
            env = built_for.preload | REPLACE
            done = run(host.program, "write", new_folder(), "bloom", env=env)
            self.assertRegex(done.stderr, r"for RocksDB [\d.]+ refuses .*: it is RocksDB [\d.]+")
            self.assertEqual(Counts(**json.loads(done.stdout)), host.workload({}).write("bloom"))

    def test_a_build_with_another_status_is_refused(self) -> None:
        system = rocksdb(None)
        mock = system.compile(HERE / "larger_status.cc", "-shared", "-fPIC")
        done = run("ldb", "--version", env={"LD_PRELOAD": f"{system.plugin} {mock}"})
        self.assertIn("ASSERT_STATUS_CHECKED", done.stderr)

    def test_the_version_is_read_only_from_a_string_of_libstdcxx(self) -> None:
        system, source = rocksdb(None), HERE / "untagged_version.cc"
        for flags, reason in [
            ((), "it was not built with libstdc++"),
            (("-DOLD_STRINGS",), "it is RocksDB 1.2.3"),
        ]:
            library = system.compile(source, "-shared", "-fPIC", *flags)
            done = run("true", env={"LD_PRELOAD": f"{system.plugin} {library}"})
            self.assertIn(reason, done.stderr)
            program = system.compile(source, "-rdynamic", *flags)
            self.assertIn(reason, run(program, env=system.preload).stderr)

    def test_a_rocksdb_that_is_loaded_late_and_privately_is_served_or_refused(self) -> None:
        call_main = (
            "import ctypes, sys; argv = [a.encode() for a in sys.argv];"
            "argv = (ctypes.c_char_p * 4)(*argv[1:]); ctypes.CDLL(sys.argv[1]).main(4, argv);"
            # It must stay private, or libraries that are loaded later would be bound to its code.
            "assert not hasattr(ctypes.CDLL(None), 'rocksdb_open')"
        )
        system, other = rocksdb(None), rocksdb(CONDA_VERSIONS[0])
        module = system.compile(HERE / "workload.cc", "-shared", "-fPIC", "-lrocksdb")
        for built_for, policy, tables in [
            (system, FUSE, 3),
            (system, "bloom", 3),
            (other, "bloom", 0),
        ]:
            command = (module, "write", new_folder(), policy)
            done = run(sys.executable, "-c", call_main, *command, env=built_for.preload | REPLACE)
            self.assertEqual(json.loads(done.stdout)["fuse_tables"], tables)
            self.assertEqual("refuses" in done.stderr, tables == 0)

    def test_a_tail_call_from_a_private_library_gets_the_stand_in(self) -> None:
        system = rocksdb(None)
        module = system.compile(HERE / "tail_call.cc", "-O2", "-shared", "-fPIC", "-lrocksdb")
        script = (
            "from ctypes import *; import sys; module = CDLL(sys.argv[1]);"
            "module.new_bloom.restype, module.name_of.restype = c_void_p, c_char_p;"
            "print(module.name_of(c_void_p(module.new_bloom())).decode())"
        )
        done = run(sys.executable, "-c", script, module, env=system.preload | REPLACE)
        self.assertEqual(done.stdout, "fusekv.fuse\n")

    def test_a_program_without_rocksdb_is_left_alone(self) -> None:
        done = run("cat", "/proc/self/maps", env=rocksdb(None).preload | REPLACE)
        self.assertEqual(done.stderr, "")
        self.assertNotRegex(done.stdout, r"librocksdb|libstdc\+\+|_policy")

    def test_bad_settings_are_an_error_and_sizes_out_of_range_stay_bloom(self) -> None:
        system = rocksdb(None)
        for policy in ["fusekv.fuse:10", "fusekv.fuse:fuse-ring:99", "fusekv.fuse:"]:
            done = run(system.program, "write", new_folder(), policy, env=system.preload, status=1)
            self.assertIn("Expected fusekv.fuse:KIND:BITS", done.stderr)
        replacing = system.workload(system.preload | REPLACE)
        self.assertEqual(replacing.write("bloomfilter:1").fuse_tables, 0)
        counts = replacing.write("bloomfilter:6.5")
        self.assertAlmostEqual(8 * counts.filter_bytes / counts.entries, 6.5, delta=0.02)


class DebianTools(unittest.TestCase):
    KEYS = 50000

    def db_bench(self, database: Path, benchmarks: str, *flags: str, env: dict[str, str]) -> str:
        common = [f"--db={database}", f"--num={self.KEYS}", "--seed=1", "--statistics"]
        return run("db_bench", f"--benchmarks={benchmarks}", *common, *flags, env=env).stdout

    def false_positives(self, database: Path, *flags: str, env: dict[str, str]) -> int:
        self.db_bench(database, "filluniquerandom,compact", *flags, env=env)
        flags += ("--use_existing_db",)
        found = self.db_bench(database, "readrandom", *flags, env=env)
        self.assertIn(f"({self.KEYS} of {self.KEYS} found)", found)
        missed = self.db_bench(database, "readmissing", "--reads=500000", *flags, env=env)
        return int(re.findall(r"bloom.filter.full.positive COUNT : (\d+)", missed)[0])

    def test_db_bench_and_ldb(self) -> None:
        preload = rocksdb(None).preload
        stock, replaced, named = new_folder(), new_folder(), new_folder()
        bloom = self.false_positives(stock, "--bloom_bits=10", env={})
        ours = self.false_positives(replaced, "--bloom_bits=10", env=preload | REPLACE)
        print(f"\n  false positives: Bloom {bloom}, ours {ours}", file=sys.stderr)
        self.assertTrue(0 < 7 * ours < bloom)

        options = new_folder() / "options.ini"
        recorded = max(stock.glob("OPTIONS-*")).read_text()
        options.write_text(re.sub("filter_policy=.*", f"filter_policy={FUSE}", recorded))
        self.assertEqual(
            self.false_positives(named, f"--options_file={options}", env=preload), ours
        )

        found = self.db_bench(
            named, "readrandom", "--use_existing_db", "--bloom_bits=10", "--readonly", env={}
        )
        self.assertIn(f"({self.KEYS} of {self.KEYS} found)", found)
        for command in [("put", "key", "value"), ("compact",)]:
            run("ldb", f"--db={named}", *command, env=preload)
        self.assertEqual(recorded_policy(named), FUSE)
        tables = run("sst_dump", f"--file={named}", "--show_properties", "--command=none").stdout
        self.assertEqual(set(re.findall(r"filter policy name: (.*)", tables)), {"fusekv.fuse"})
        for env in [preload, {}]:
            self.assertEqual(run("ldb", f"--db={named}", "get", "key", env=env).stdout, "value\n")

        # A stock tool forgets a policy that it does not know, but not the stand-in.
        for database, policy in [(named, "nullptr"), (replaced, "bloomfilter:10:false")]:
            run("ldb", f"--db={database}", "put", "key", "value")
            self.assertEqual(recorded_policy(database), policy)


if __name__ == "__main__":
    unittest.main()
