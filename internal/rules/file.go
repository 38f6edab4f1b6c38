package rules

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/internal/config"
)

const (
	fileName    = "rules.json"
	fileVersion = 1
)

// The words for what a rule does.
const (
	actionBlock = "block"
	actionAllow = "allow"
)

// Action returns "block" or "allow".
func (r Rule) Action() string {
	if r.Allow {
		return actionAllow
	}
	return actionBlock
}

type file struct {
	Version  int                      `json:"version"`
	Rules    []storedRule             `json:"rules,omitempty"`
	Pauses   map[string]time.Time     `json:"pauses,omitempty"`
	Bedtimes map[string]storedBedtime `json:"bedtimes,omitempty"`
	Names    map[string]string        `json:"names,omitempty"`
	Lists    []List                   `json:"lists,omitempty"`
}

type storedRule struct {
	Action string    `json:"action"`
	Name   string    `json:"name"`
	Client string    `json:"client,omitempty"`
	Until  time.Time `json:"until,omitzero"`
}

type storedBedtime struct {
	From string `json:"from"`
	To   string `json:"to"`
	Days string `json:"days,omitempty"`
}

// encode refuses a state that decode would.
func encode(s State) ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	f := file{Version: fileVersion, Pauses: s.Pauses, Bedtimes: map[string]storedBedtime{}, Names: s.Names, Lists: s.Lists}
	for _, r := range s.Rules {
		f.Rules = append(f.Rules, storedRule{r.Action(), r.NameText(), r.Client, r.Until})
	}
	for client, w := range s.Bedtimes {
		f.Bedtimes[client] = storedBedtime{w.From.String(), w.To.String(), strings.Join(w.Days.Names(), ",")}
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(f); err != nil {
		return nil, err
	}
	if out.Len() > maxFileSize {
		return nil, errTooLarge
	}
	return out.Bytes(), nil
}

func decode(r io.Reader) (State, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileSize+1))
	if err != nil {
		return State{}, err
	}
	if len(data) > maxFileSize {
		return State{}, errTooLarge
	}
	// The version comes first, since another's fields may mean something else.
	var head struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return State{}, fmt.Errorf("it is damaged: %w", err)
	}
	if head.Version != fileVersion {
		return State{}, fmt.Errorf("it has version %d, and this relay reads version %d", head.Version, fileVersion)
	}
	var f file
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields() // the next change would drop them
	if err := decoder.Decode(&f); err != nil {
		return State{}, fmt.Errorf("it is damaged: %w", err)
	}
	return f.state()
}

func (f file) state() (s State, err error) {
	s = State{Pauses: f.Pauses, Bedtimes: map[string]schedule.Window{}, Names: f.Names, Lists: f.Lists}
	for i, r := range f.Rules {
		name, err := config.ParseRuleName(r.Name)
		if r.Action != actionBlock && r.Action != actionAllow {
			err = fmt.Errorf("the action is %.40q, not block or allow", r.Action)
		}
		if err != nil {
			return State{}, fmt.Errorf("rule %d: %w", i+1, err)
		}
		s.Rules = append(s.Rules, Rule{Name: name, Allow: r.Action == actionAllow, Client: r.Client, Until: r.Until})
	}
	for _, client := range slices.Sorted(maps.Keys(f.Bedtimes)) {
		b := f.Bedtimes[client]
		if s.Bedtimes[client], err = ParseBedtime(b.From, b.To, b.Days); err != nil {
			return State{}, fmt.Errorf("the bedtime of %.64q: %w", client, err)
		}
	}
	return s, s.check()
}

// ParseBedtime reads two times of day, and days with commas between them. No days means all.
func ParseBedtime(from, to, days string) (w schedule.Window, err error) {
	if w.From, err = schedule.ParseClock(from); err != nil {
		return w, fmt.Errorf("from: %w", err)
	}
	if w.To, err = schedule.ParseClock(to); err != nil {
		return w, fmt.Errorf("to: %w", err)
	}
	for text := range strings.FieldsFuncSeq(days, func(r rune) bool { return r == ',' }) {
		more, err := schedule.ParseDays(text)
		if err != nil {
			return w, fmt.Errorf("days: %w", err)
		}
		w.Days |= more
	}
	if w.From == w.To && w.Days == 0 {
		return w, errors.New("from and to are the same, so the bedtime would never end")
	}
	return w, nil
}
