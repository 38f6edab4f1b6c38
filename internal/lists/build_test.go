package lists

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

// ruleFor returns a Match, which equals another only if both come from the same build.
func ruleFor(r *rig, set int, label string) hosts.Match {
	r.t.Helper()
	m := r.Tries()[nth(set)].Lookup(wireName(label+".example"), wire.TypeA)
	if m.Line() == 0 {
		r.t.Fatalf("set %d has no rule for %s", set, label)
	}
	return m
}

func numbered(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format+"\n", i)
	}
	return text.String()
}

func TestASourceIsBuiltOnceThroughEditsAndReloads(t *testing.T) {
	bubble(t, func(t *testing.T) {
		shared, own := newFile(t, "a.example\n"), newFile(t, "b.example\n")
		table := Source{Kind: Table, Location: newFile(t, "192.0.2.1 t.example\n")}
		r := open(t, Options{}, append(blocklists(own, shared), table), blocklists(shared)).start(Network{})
		list, address := ruleFor(r, 1, "a"), ruleFor(r, 0, "t")
		write(t, own, "c.example\n\n")
		pass(time.Minute)
		r.wantBlocked("ac")
		next := open(t, Options{Previous: r.Keeper}, append(blocklists(shared), table))
		for _, r := range []*rig{r, next} {
			if ruleFor(r, 0, "a") != list || ruleFor(r, 0, "t") != address {
				t.Error("an unchanged source was built again")
			}
		}
	})
}

func TestTablesMergeThroughEditsAndReloads(t *testing.T) {
	bubble(t, func(t *testing.T) {
		first, second := Source{Kind: Table, Location: newFile(t, "192.0.2.1 t.example\n")}, Source{Kind: Table, Location: newFile(t, "192.0.2.2 t.example\n")}
		want := func(r *rig, addrs string) {
			t.Helper()
			if got := fmt.Sprint(ruleFor(r, 0, "t").Addrs()); got != addrs {
				t.Errorf("got %s, want %s", got, addrs)
			}
		}
		r := open(t, Options{}, []Source{first, second}).start(Network{})
		write(t, first.Location, "192.0.2.33 t.example\n")
		pass(time.Minute)
		want(r, "[192.0.2.33 192.0.2.2]")
		want(open(t, Options{Previous: r.Keeper}, []Source{second, first}), "[192.0.2.2 192.0.2.33]")
		want(open(t, Options{Previous: r.Keeper}, []Source{second}), "[192.0.2.2]")
	})
}

func TestTheMemoryLimitCountsEachSourceOnceAndRefusesTheOneThatGrew(t *testing.T) {
	bubble(t, func(t *testing.T) {
		names := numbered("n%d.example", 5000)
		big, growing, small := newFile(t, names), newFile(t, "a.example\n"), newFile(t, "b.example\n")
		opts := Options{maxMemory: open(t, Options{}, blocklists(big)).Tries()[nth(0)].Size() * 3 / 2}
		r := open(t, opts, blocklists(growing, small), blocklists(big), blocklists(big)).start(Network{})
		write(t, growing, names)
		write(t, small, "c.example\n\n")
		pass(time.Minute)
		r.wantBlocked("ac")
		r.wantWarnings(1, "of memory for all rules")

		_, err := Open([]Set{{nth(0), blocklists(big)}, {nth(1), blocklists(growing)}}, opts)
		if _, ok := errors.AsType[*Error](err); !ok {
			t.Errorf("Open gave %v", err)
		}
	})
}

func TestAnUpdateThatTakesItsSetPastALimitIsRefused(t *testing.T) {
	bubble(t, func(t *testing.T) {
		growing := newFile(t, "a.example\n")
		r := open(t, Options{}, blocklists(growing, newFile(t, numbered("/^x%d[a-z]{1,150}/", 600)))).start(Network{})
		write(t, growing, numbered("/^y%d[a-z]{1,150}/", 600))
		pass(time.Minute)
		r.wantBlocked("a")
		r.wantWarnings(1, "globs and regular expressions in all")
	})
}

func TestALargeFileIsMeasuredAndThenReadFromItsStart(t *testing.T) {
	bubble(t, func(t *testing.T) {
		path := newFile(t, "a.example\n"+strings.Repeat(strings.Repeat("#", 999)+"\n", 41_000)+"b.example\n")
		r := open(t, Options{}, blocklists(path)).start(Network{})
		pass(5 * time.Second)
		r.wantBlocked("ab")
		if len(r.handed()) != 0 {
			t.Error("the file was taken for changed")
		}
	})
}
