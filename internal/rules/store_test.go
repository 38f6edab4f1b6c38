package rules

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/wire"
)

var games = wire.Name("\x05games\x07example\x00")

// dirWith returns a state directory, and the path of its file.
func dirWith(t *testing.T, content []byte) (*state.Dir, string) {
	t.Helper()
	dir := state.Peek(t.TempDir())
	if content != nil {
		if err := os.WriteFile(dir.Path(fileName), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir, dir.Path(fileName)
}

func add(s *Store, rules ...Rule) error {
	_, err := s.Change(func(s *State) error {
		for _, rule := range rules {
			s.Add(rule)
		}
		return nil
	})
	return err
}

func TestGoldenFile(t *testing.T) {
	golden, err := os.ReadFile("testdata/rules-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	end := time.Date(2999, 1, 2, 3, 4, 5, 0, time.UTC)
	want := State{
		Rules:    []Rule{{Name: games}, {Name: wire.Name{0}, Allow: true, Client: "02:00:5e:10:00:01", Until: end}},
		Pauses:   map[string]time.Time{"client:kids": end},
		Bedtimes: map[string]schedule.Window{"id:kim": {From: 21 * 60, To: 7*60 + 30, Days: 1<<time.Friday | 1<<time.Sunday}},
		Names:    map[string]string{"2001:db8::1": "Kim & Sam's <tv>"},
		Lists:    []List{{Location: "oisd-small"}, {Location: "https://lists.example/fine.txt", Allow: true}},
	}
	dir, _ := dirWith(t, golden)
	if s := Open(dir); s.Err() != nil || !reflect.DeepEqual(s.State(), want) {
		t.Errorf("read %+v, %v", s.State(), s.Err())
	}

	dir, path := dirWith(t, nil)
	if _, err := Open(dir).Change(func(s *State) error { *s = want; return nil }); err != nil {
		t.Fatal(err)
	}
	if written, _ := os.ReadFile(path); string(written) != strings.ReplaceAll(string(golden), "\r", "") {
		t.Errorf("wrote %s", written)
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
}

func TestAnUnusableFileIsLeftAsItIs(t *testing.T) {
	for content, cause := range map[string]string{
		``:                              "damaged",
		`{"version": 1, "rules": [`:     "damaged",
		`{"version": 1} {}`:             "damaged",
		`{"version": 1, "rulez": []}`:   "rulez",
		`{"version": 2, "rules": true}`: "version 2",
		`{"version": 1, "rules": [{"action": "deny", "name": "a.example"}]}`:   "rule 1",
		`{"version": 1, "rules": [{"action": "block", "name": "192.0.2.1"}]}`:  "rule 1",
		`{"version": 1, "bedtimes": {"::1": {"from": "25:00", "to": "7:00"}}}`: "25:00",
		`{"version": 1, "names": {"tablet": "a"}}`:                             "not a MAC",
		`{"version": 1, "names": {"::1": "\u001b[2J"}}`:                        "not text",
		`{"version": 1}` + strings.Repeat(" ", maxFileSize):                    "8 MiB",
	} {
		dir, path := dirWith(t, []byte(content))
		s := Open(dir)
		if err := s.Err(); err == nil || !strings.Contains(err.Error(), cause) || len(s.State().Clients()) > 0 {
			t.Errorf("%.60s: got %v, want %q", content, err, cause)
		}
		err := add(s, Rule{Name: games})
		if kept, _ := os.ReadFile(path); !errors.Is(err, ErrNotSaved) || string(kept) != content {
			t.Errorf("%.60s: a change gave %v, and left %.60s", content, err, kept)
		}
		if err := errors.Join(os.Remove(path), add(s, Rule{Name: games}), s.Err()); err != nil {
			t.Errorf("%.60s: once it is gone: %v", content, err)
		}
	}
}

func TestAChangeKeepsWhatWasEditedByHand(t *testing.T) {
	dir, path := dirWith(t, nil)
	s := Open(dir)
	if err := errors.Join(os.WriteFile(path, []byte(`{"version": 1, "names": {"::1": "pi"}}`), 0o600), add(s, Rule{Name: games})); err != nil {
		t.Fatal(err)
	}
	if got := Open(dir).State(); got.Names["::1"] != "pi" || len(got.Rules) != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAChangeThatCannotBeSavedChangesNothing(t *testing.T) {
	parent := t.TempDir()
	s := Open(state.Peek(parent + "/state"))
	_, err := s.Change(func(s *State) error {
		s.Add(Rule{Name: games})
		return os.WriteFile(parent+"/state", nil, 0o600) // in the way of the directory
	})
	if !errors.Is(err, ErrNotSaved) || len(s.State().Rules) != 0 {
		t.Errorf("got %v and %+v", err, s.State())
	}
}

func TestAChangeOverALimitIsRefused(t *testing.T) {
	for cause, edit := range map[string]func(*State){
		"10000 rules":   func(s *State) { s.Rules = make([]Rule, maxRules+1) },
		"64 characters": func(s *State) { s.Names["::1"] = strings.Repeat("é", maxNameLength+1) },
		"not text":      func(s *State) { s.Names["::1"] = "a\u202eb" },
		"an address":    func(s *State) { s.Names["::1"] = "192.0.2.1" },
		"1000 clients": func(s *State) {
			for i := range maxClients + 1 {
				s.Names[fmt.Sprint("id:", i)] = "a"
			}
		},
	} {
		s := Open(nil)
		_, err := s.Change(func(s *State) error { edit(s); return nil })
		if err == nil || !strings.Contains(err.Error(), cause) || !reflect.DeepEqual(s.State(), State{}) {
			t.Errorf("got %v, want %q and no change", err, cause)
		}
	}
}

func TestConcurrentChangesAreAllKept(t *testing.T) {
	dir, _ := dirWith(t, nil)
	s := Open(dir)
	var changes sync.WaitGroup
	for i := range 8 {
		changes.Go(func() {
			if err := add(s, Rule{Name: games, Client: fmt.Sprint("id:", i)}); err != nil {
				t.Error(err)
			}
		})
	}
	changes.Wait()
	if got := Open(dir).State().Rules; len(got) != 8 {
		t.Errorf("got %v", got)
	}
}

func TestATimedRuleStandsInForALastingOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Open(nil)
		lasting, timed := Rule{Name: games, Allow: true}, Rule{Name: games, Until: time.Now().Add(time.Hour)}
		want := func(stored int, deciding Rule, added ...Rule) {
			t.Helper()
			err := add(s, added...)
			if got := s.State(); err != nil || len(got.Rules) != stored || !reflect.DeepEqual(got.Deciding(time.Now()), []Rule{deciding}) {
				t.Fatalf("got %+v, %v", got.Rules, err)
			}
		}
		want(1, lasting, Rule{Name: games}, timed, lasting)
		want(2, timed, Rule{Name: games, Allow: true, Until: time.Now().Add(2 * time.Hour)}, timed)
		if got := s.State().Deciding(timed.Until); !reflect.DeepEqual(got, []Rule{lasting}) {
			t.Errorf("at its end: %+v", got)
		}
		time.Sleep(time.Hour)
		want(1, lasting)
	})
}

func FuzzDecode(f *testing.F) {
	golden, _ := os.ReadFile("testdata/rules-v1.json")
	f.Add(string(golden))
	f.Fuzz(func(t *testing.T, text string) {
		s, err := decode(strings.NewReader(text))
		if err != nil {
			return
		}
		first, err := encode(s)
		if err != nil {
			return // a time may have an offset that cannot be written
		}
		s, err = decode(strings.NewReader(string(first)))
		if second, _ := encode(s); err != nil || string(first) != string(second) {
			t.Fatalf("%s became %s, %v", first, second, err)
		}
	})
}
