package lists

import (
	"crypto/sha256"
	"log/slog"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// A Status is the state of one source.
type Status struct {
	Name    string // safe to show, and what [hosts.Match.Source] returns
	Kind    Kind
	Remote  bool         // the source is a URL
	Added   bool         // as in [Source]
	Sets    []SetID      // the sets that hold it
	Report  hosts.Report // of the rules in force
	Loaded  time.Time    // when those were read, or the server last gave or confirmed them
	Err     error        // why the last attempt failed; safe to show, and does not repeat Name
	Pending bool         // not in force yet: a URL without a copy, or a file that was skipped

	location [sha256.Size]byte // hashed, as a Status is safe to print
}

// LogLoaded logs how many rules the source gave, and its first bad lines.
func (s Status) LogLoaded(log *slog.Logger) {
	log.Info("loaded the "+s.Kind.String(), "source", s.Name, "rules", s.Report.Rules, "skipped", s.Report.Skipped)
	for _, p := range s.Report.Problems {
		log.Warn("skipped a line", "source", s.Name, "line", p.Line, "reason", p.Reason, "text", p.Text)
	}
	for _, warning := range s.Report.Warnings {
		log.Warn("the "+s.Kind.String()+" may not do what was meant", "source", s.Name, "reason", warning)
	}
}

// Warnings returns those of the report, each with the source's name.
func (s Status) Warnings() (all []string) {
	for _, warning := range s.Report.Warnings {
		all = append(all, s.Name+": "+warning)
	}
	return all
}

// SameSource reports whether both are about the same file or URL. Their names
// cannot show that, since they leave out the secret parts.
func (s Status) SameSource(other Status) bool { return s.location == other.location }

// Describes reports whether s is the status of source.
func (s Status) Describes(source Source) bool {
	return s.Kind == source.Kind && s.location == sha256.Sum256([]byte(source.resourceKey()))
}

// Status describes each distinct source, in the order of the sets.
func (k *Keeper) Status() []Status {
	k.mu.Lock()
	defer k.mu.Unlock()
	all := make([]Status, len(k.entries))
	for i, e := range k.entries {
		s := Status{Name: e.name, Kind: e.Kind, Remote: e.resource.url != nil, Added: e.Added, Sets: slices.Clone(e.sets), Report: e.report, Err: e.resource.err, Pending: e.trie == nil, location: sha256.Sum256([]byte(e.resource.location))}
		if !s.Pending {
			s.Loaded = e.resource.version.loaded
		}
		all[i] = s
	}
	return all
}
