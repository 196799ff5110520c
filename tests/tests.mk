# Tests, lint, fuzzing and benchmarks. The top Makefile includes this.

.PHONY: check check-format test test-sanitized test-dist test-arm64 test-programs test-applications test-containers test-full-nodes soak sanitized lint fuzz bench test-kernels test-igb test-real-time test-boot test-clang-19

PURE_SOURCES := $(wildcard user/util/*.c user/topology/*.c user/tables/*.c user/proto/*.c user/machine/*.c user/plan/*.c)
# A protocol's folder has its part of the agent and of the commands too.
PURE_SOURCES += $(filter-out $(addprefix %/,agent.c doctor.c peers.c ports.c prober.c self.c session.c show.c state.c),$(wildcard user/bgp/*.c user/isis/*.c))
UNITS := $(patsubst %.c,build/%,$(wildcard tests/unit/*.c))
FUZZERS := $(patsubst %.c,build/%,$(wildcard tests/fuzz/*.c))
FUZZ_OBJECTS := $(PURE_SOURCES:%.c=build/fuzz/%.o)
FUZZ_FLAGS := $(USER_FLAGS) $(WARNINGS) -O1 -g $(SANITIZE) -D__SANITIZE_ADDRESS__
FUZZ_SECONDS ?= 300
TIDY_NODES ?= 75000
JOBS = -j$$(nproc)

sanitized: $(SKELETONS)
	@$(MAKE) -s BUILD=build/sanitized CFLAGS='-O1 -g $(SANITIZE)' build/sanitized/bier

build/tests/%.bpf.o: tests/support/%.bpf.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) $(WARNINGS) -c $< -o $@

build/tests/unit/%: tests/unit/%.c $(wildcard tests/unit/*.h) sanitized
	@mkdir -p $(@D)
	$(CC) $(USER_FLAGS) $(WARNINGS) -g $(SANITIZE) $< $(PURE_SOURCES:%.c=build/sanitized/%.o) \
		-lcmocka -ljansson -lnettle -lyaml -lm -o $@

build/fuzz/%.o: %.c
	@mkdir -p $(@D)
	$(CLANG) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link -MMD -MP -c $< -o $@

build/tests/fuzz/%: tests/fuzz/%.c $(FUZZ_OBJECTS)
	@mkdir -p $(@D)
	$(CLANG) $(FUZZ_FLAGS) -fsanitize=fuzzer $^ -ljansson -lnettle -lyaml -lm -o $@

build/tests/bench/bench.bpf.o: tests/bench/bench.bpf.c $(BPF_SOURCES)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) $(WARNINGS) -c $< -o $@

build/tests/bench/libbench.so: tests/bench/rig.c $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(USER_FLAGS) $(WARNINGS) -O2 -shared -fPIC $< -lbpf -o $@

BENCH_PROGRAMS := build/tests/bench/bench.bpf.o build/tests/bench/libbench.so

# The same binary, but for a mark in each BPF function: see tests/system/ways.py.
build/ways/bpf: $(BPF_SOURCES) tests/system/ways.py
	rm -rf $@ && cd tests && $(PYTHON) -m system.ways ../$@

# And one that counts no flows, to show what that costs.
build/uncounted/bpf: $(BPF_SOURCES)
	rm -rf $@ && mkdir -p $(@D) && cp -r bpf $@
	printf '#define %s(...) ((void)0)\n' tally_sent tally_received >>$@/tc/tally.h

build/ways/bier build/uncounted/bier: build/%/bier: build/%/bpf $(OBJECTS)
	$(CLANG) -I$< $(BPF_FLAGS) -c $</bier.bpf.c -o $(@D)/full.o
	$(BPFTOOL) gen object $(@D)/bier.bpf.o $(@D)/full.o
	$(BPFTOOL) gen skeleton $(@D)/bier.bpf.o name bier_bpf > $(@D)/bier.skel.h
	$(CC) -isystem $(@D) $(USER_FLAGS) $(CFLAGS) user/dataplane/load.c \
		$(filter-out $(BUILD)/user/dataplane/load.o,$(OBJECTS)) $(LIBS) -o $@

RELEASES := $(patsubst %,build/releases/%/build/bier,$(shell grep '^[0-9a-f]' tests/releases/commits))

# A release is built by its own Makefile, without -Werror, as a later compiler may warn more.
build/releases/%/build/bier:
	@git cat-file -e '$*^{commit}' || { echo "The tests build release $* from git, and this tree" \
		"lacks that commit. Use a full clone, or run: git fetch --unshallow" >&2; exit 1; }
	rm -rf build/releases/$* && mkdir -p build/releases/$*
	git archive $* | tar -x -C build/releases/$*
	$(MAKE) -C build/releases/$* BUILD=build CFLAGS=-O0 WARNINGS= build/libbier.so
	$(MAKE) -C build/releases/$* BUILD=build CFLAGS=-O0 WARNINGS= build/bier

test-programs: all sanitized build/ways/bier build/tests/pass.bpf.o $(UNITS) $(FUZZERS) $(BENCH_PROGRAMS) $(RELEASES)

check:
	@scripts/packages build check
	@$(MAKE) -s $(JOBS) check-format all $(UNITS)
	@$(MAKE) -s $(JOBS) -O $(UNITS:%=run/%)
	cd tests && $(PYTHON) -m pytest -q -n auto cli shipping/test_docs.py

run/build/tests/unit/%:
	build/tests/unit/$*

check-format:
	clang-format --dry-run --Werror $(C_FILES)
	$(PYTHON) -m flake8 tests

test: export BIER_SAMPLE = 1
test test-sanitized:
	@scripts/packages build test package
	@$(MAKE) -s $(JOBS) test-programs
	@for unit in $(UNITS); do $$unit || exit 1; done
	$(PYTHON) tests/fuzz/run.py -runs=30000 -seed=1
	cd tests && BIER=$(CURDIR)/build/sanitized/bier $(PYTHON) -m pytest -q -n 5

soak:
	@scripts/packages build test
	@$(MAKE) -s $(JOBS) all build/ways/bier $(RELEASES)
	cd tests && $(PYTHON) -m system $(SOAK)

test-applications:
	@scripts/packages build test applications
	@$(MAKE) -s $(JOBS) all
	cd tests && $(PYTHON) -m pytest -q -n 2 -m applications programs

test-containers:
	@scripts/packages build test containers
	@$(MAKE) -s image
	cd tests && $(PYTHON) -m pytest -q -n 2 -m containers containers

test-full-nodes:
	@scripts/packages build test
	@$(MAKE) -s $(JOBS) all
	cd tests && $(PYTHON) -m pytest -q -m full_nodes netns

test-dist:
	@scripts/packages build test
	@$(MAKE) -s $(JOBS) all
	@$(MAKE) -s dist
	cd tests && $(PYTHON) -m pytest -q -m dist shipping

fuzz:
	@scripts/packages build test
	@$(MAKE) -s $(JOBS) all $(FUZZERS)
	$(PYTHON) tests/fuzz/run.py -max_total_time=$(FUZZ_SECONDS)
	cd tests && BIER_FUZZ_ROUNDS=200 $(PYTHON) -m pytest -q -n 3 bpf/test_random_packets.py

bench:
	@scripts/packages build bench
	@$(MAKE) -s $(JOBS) all build/uncounted/bier $(BENCH_PROGRAMS)
	cd tests && $(PYTHON) -m bench $(BENCH)

test-kernels:
	@scripts/packages build test kernels
	@$(MAKE) -s $(JOBS) all build/tests/pass.bpf.o
	tests/kernels/run
	@$(MAKE) -s test-igb
	@$(MAKE) -s test-real-time
	@$(MAKE) -s test-boot
	@$(MAKE) -s test-clang-19

test-igb test-real-time:
	@scripts/packages build test kernels
	@$(MAKE) -s $(JOBS) all $(RELEASES)
	tests/kernels/run $(@:test-%=%)

test-boot:
	@scripts/packages build package kernels
	@$(MAKE) -s deb >/dev/null
	tests/kernels/boot

test-arm64:
	@scripts/packages build arm64
	@$(MAKE) -s dist ARCH=arm64
	tests/kernels/arm64 build/bier-$(VERSION)-linux-arm64.tar.gz

test-clang-19:
	@scripts/packages build test kernels
	@$(MAKE) -s build/tests/pass.bpf.o
	$(call copy_tree,build/clang-19)
	$(MAKE) -s $(JOBS) -C build/clang-19 CC=clang-19 CLANG=clang-19
	cd tests && BIER=$(CURDIR)/build/clang-19/build/bier $(PYTHON) -m pytest -q -n 3 bpf netns

C_FILES = $(BPF_SOURCES) $(wildcard user/*/*.[ch] tests/*/*.[ch] examples/*.c)
BPF_FILES = $(filter %.bpf.c,$(C_FILES))
SCRIPTS := .ci/run scripts/dist scripts/image scripts/packages $(addprefix tests/kernels/,arm64 boot common init run suites) packaging/bier.bash packaging/install-cni

lint:
	@scripts/packages build test lint
	@$(MAKE) -s $(SKELETONS) check-format
	shellcheck $(SCRIPTS)
	@$(MAKE) -s -k $(JOBS) $(addprefix tidy/,$(filter %.c,$(C_FILES)))

# One file at a time: given several, clang-tidy 14 takes every va_list for uninitialised.
tidy/%.bpf.c:
	clang-tidy --quiet --checks=-performance-no-int-to-ptr $*.bpf.c -- $(BPF_FLAGS) 2>/dev/null

tidy/%.c:
	clang-tidy --quiet $*.c -- $(USER_FLAGS) -Xclang -analyzer-config -Xclang max-nodes=$(TIDY_NODES) 2>/dev/null

-include $(FUZZ_OBJECTS:.o=.d)
