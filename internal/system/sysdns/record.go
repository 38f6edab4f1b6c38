package sysdns

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

// The relay reads the record too, through [resolvconf.ParseUndoRecord].
const recordVersion = resolvconf.UndoVersion

// A record is the undo record. It exists from before the first change until
// after the last is undone.
type record struct {
	Version int    `json:"version"`
	Method  string `json:"method"`
	Change
}

// recordDir is separate from the relay's state directory: root acts on the record, so the
// unprivileged relay must not be able to write it.
func recordDir(env system.Env) string {
	if env.OS == "windows" { // any user may create folders in ProgramData
		return env.ProgramFiles() + `\dnsrelay-system-dns`
	}
	return resolvconf.UndoDir(env.OS)
}

// RecordPath returns where the undo record is kept.
func RecordPath(env system.Env) string {
	if env.OS == "windows" {
		return recordDir(env) + `\` + resolvconf.UndoFile
	}
	return recordDir(env) + "/" + resolvconf.UndoFile
}

func (r record) save(env system.Env) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	if len(text) >= system.MaxFileSize {
		return errors.New("the present resolver settings are too large for an undo record")
	}
	return env.WriteFile(RecordPath(env), append(text, '\n'), 0o644) // anyone may ask for the status, and the relay reads the servers
}

// loadRecord returns a nil method if there is no record.
func loadRecord(env system.Env) (Method, Change, error) {
	path := RecordPath(env)
	text, err := env.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, Change{}, nil
	} else if err != nil {
		return nil, Change{}, err
	}
	var r record
	err = json.Unmarshal(text, &r) // reads the version even if other fields have changed their types
	if r.Version > recordVersion {
		return nil, Change{}, fmt.Errorf("the undo record %s has version %d, and this dnsrelay reads up to %d: use the newer dnsrelay that wrote it",
			path, r.Version, recordVersion)
	}
	if err == nil && (r.Version < 1 || !r.Relay.IsValid()) {
		err = errors.New("no version or no relay")
	}
	if err == nil {
		for _, method := range methodsFor(env.OS) {
			if method.Name() == r.Method {
				return method, r.Change, nil
			}
		}
		err = fmt.Errorf("unknown method %q", r.Method)
	}
	return nil, Change{}, fmt.Errorf("the undo record %s is damaged (%w): follow \"Undo by hand\" in docs/install.md, then delete it", path, err)
}

func removeRecord(env system.Env) error {
	if err := env.Remove(RecordPath(env)); err != nil {
		return err
	}
	_ = env.Remove(recordDir(env)) // stays if it holds anything else
	return nil
}

// State is what [Status] found.
type State struct {
	Enabled  bool // there is an undo record
	Method   string
	Relay    netip.Addr
	Steps    []string // what was done
	Problems []string // sentences on where the change no longer holds
	// FrozenSearch says that the search domains stay as they were, which [Enable] would mend.
	FrozenSearch bool
	// Routing is systemd-resolved's, if that runs. [Enable] cannot change the links' part.
	Routing Routing
}

// Status compares the system's settings with the undo record. It sends no query.
func Status(ctx context.Context, env system.Env) (State, error) {
	method, change, err := loadRecord(env)
	if method == nil {
		return State{Routing: readRouting(ctx, env)}, err
	}
	problems, err := method.Check(ctx, env, change)
	return State{
		Enabled: true, Method: method.Name(), Relay: change.Relay, Steps: change.Steps, Problems: problems,
		FrozenSearch: lacksSearchHook(env, method, change), Routing: readRouting(ctx, env),
	}, err
}
