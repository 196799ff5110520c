VERSION := 0.1.0

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSCTLDIR ?= $(PREFIX)/lib/sysctl.d
WIRESHARKDIR ?= $(LIBDIR)/wireshark/plugins
CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
PYTHON ?= /usr/bin/python3
CFLAGS ?= -O2 -g
BUILD ?= build

WARNINGS := -Wall -Wextra -Werror
USER_FLAGS := -std=gnu11 -D_GNU_SOURCE -DBIER_VERSION='"$(VERSION)"' -Iinclude -Iuser -isystem build
MULTIARCH := $(subst -pc-,-,$(subst -unknown-,-,$(shell $(CC) -dumpmachine)))
BPF_FLAGS := -target bpf -mcpu=v3 -O2 -g -Iinclude -Ibpf -I/usr/include/$(MULTIARCH)
LIBS := -lbpf -lcares -levent_extra -levent_core -ljansson -lmnl -lnettle -lpcap -lyaml -lm -pthread
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

HEADERS := $(wildcard include/*.h include/*/*.h)
BPF_SOURCES := $(wildcard bpf/*.c bpf/*/*.h) $(HEADERS)
SOURCES := $(wildcard user/*/*.c)
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
LIB_SOURCES := $(wildcard user/lib/*.c) user/util/address.c user/util/packet.c

.PHONY: all clean install install-program uninstall demo deb image dist
.DELETE_ON_ERROR:

all: $(BUILD)/bier $(BUILD)/libbier.so

# Only says what is missing; the targets that run as root install it.
build/.packages:
	@scripts/packages --check build
	@mkdir -p build && touch $@

SKELETONS := build/bier.skel.h build/softirq.skel.h

$(SKELETONS:.skel.h=.bpf.o): build/%.bpf.o: $(BPF_SOURCES) | build/.packages
	$(CLANG) $(BPF_FLAGS) $(WARNINGS) -fdebug-prefix-map=$(CURDIR)=. -c bpf/$*.bpf.c -o $@.full
	$(BPFTOOL) gen object $@ $@.full

$(SKELETONS): build/%.skel.h: build/%.bpf.o
	{ echo '/* NOLINTBEGIN */' && $(BPFTOOL) gen skeleton $< name $*_bpf && echo '/* NOLINTEND */'; } > $@

$(BUILD)/%.o: %.c | build/.packages
	@mkdir -p $(@D)
	$(CC) $(USER_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/user/dataplane/kernel.o: build/softirq.skel.h
$(BUILD)/user/dataplane/load.o: build/bier.skel.h
$(BUILD)/user/cli/demo.o: examples/figure1.json examples/hosts.txt
$(BUILD)/user/daemon/unit.o: packaging/bier.service

$(BUILD)/bier: $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

$(BUILD)/libbier.so: $(LIB_SOURCES) $(HEADERS) | build/.packages
	$(CC) $(USER_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -shared -fPIC \
		-fvisibility=hidden -Wl,-soname,libbier.so.0 $(LIB_SOURCES) -o $@.0
	ln -sf libbier.so.0 $@

demo:
	@scripts/packages build
	@$(MAKE) -s -j$$(nproc) all
	build/bier demo

ROOT := $(DESTDIR)$(PREFIX)

install: all install-program
	install -Dm644 $(BUILD)/libbier.so.0 $(DESTDIR)$(LIBDIR)/libbier.so.0
	ln -sf libbier.so.0 $(DESTDIR)$(LIBDIR)/libbier.so
	install -Dm644 include/bier.h $(ROOT)/include/bier.h
	install -d $(DESTDIR)$(LIBDIR)/pkgconfig
	sed 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|' \
		packaging/libbier.pc > $(DESTDIR)$(LIBDIR)/pkgconfig/libbier.pc

# All but libbier.
install-program: $(BUILD)/bier
	install -Dm755 $(BUILD)/bier $(ROOT)/bin/bier
	install -Dm644 packaging/bier.lua $(DESTDIR)$(WIRESHARKDIR)/bier.lua
	install -Dm644 packaging/bier.bash $(ROOT)/share/bash-completion/completions/bier
	install -Dm644 -t $(ROOT)/share/bier docs/topology.schema.json packaging/bier-alerts.yml
	install -Dm644 -t $(ROOT)/share/doc/bier README.md SECURITY.md CONTRIBUTING.md
	install -Dm644 -t $(ROOT)/share/doc/bier/docs docs/*.md docs/*.svg docs/*.json
	install -Dm644 -t $(ROOT)/share/doc/bier/examples examples/*
	install -Dm644 -t $(ROOT)/share/doc/bier/packaging packaging/*.yaml
	for page in man/*; do install -Dm644 -t $(ROOT)/share/man/man$${page##*.} $$page; done
	install -d $(DESTDIR)$(UNITDIR) $(DESTDIR)$(SYSCTLDIR)
	sed 's|@PREFIX@|$(PREFIX)|' packaging/bier.service > $(DESTDIR)$(UNITDIR)/bier.service
	{ cat packaging/sysctl.conf && seq -f '-net.ipv4.conf.bier%g.rp_filter' 0 255; } \
		> $(DESTDIR)$(SYSCTLDIR)/60-bier.conf

uninstall:
	rm -rf $(ROOT)/bin/bier $(ROOT)/include/bier.h $(ROOT)/share/bier $(ROOT)/share/doc/bier \
		$(ROOT)/share/bash-completion/completions/bier $(DESTDIR)$(UNITDIR)/bier.service \
		$(DESTDIR)$(SYSCTLDIR)/60-bier.conf $(DESTDIR)$(WIRESHARKDIR)/bier.lua \
		$(addprefix $(DESTDIR)$(LIBDIR)/,libbier.so libbier.so.0 pkgconfig/libbier.pc) \
		$(foreach page,$(notdir $(wildcard man/*)),$(ROOT)/share/man/man$(subst .,,$(suffix $(page)))/$(page))

copy_tree = rm -rf $(1) && mkdir -p $(1) && tar -c --exclude=./build --exclude=./.git . | tar -x -C $(1)

# Built from a copy, as dpkg-buildpackage cleans its tree and writes beside it.
deb:
	@scripts/packages build package
	rm -rf build/deb
	$(call copy_tree,build/deb/bier)
	cd build/deb/bier && MAKEFLAGS= dpkg-buildpackage -b -us -uc
	mv build/deb/bier_*.deb build/

IMAGE ?= localhost/bier:$(VERSION)
BUSYBOX ?= build/daemons/bin/busybox

image:
	@scripts/packages build image
	@$(MAKE) -s -j$$(nproc) all
	@scripts/image $(IMAGE) $(BUILD)/bier-image.tar $(BUILD)/bier $(BUSYBOX)

ARCH ?= $(shell dpkg --print-architecture)

dist:
	@scripts/packages build dist
	@scripts/dist $(VERSION) $(ARCH)

clean:
	rm -rf build

include tests/tests.mk
-include $(OBJECTS:.o=.d)
