package api

import "time"

// LastGood says that a service started from the last settings that worked.
type LastGood struct {
	Saved time.Time `json:"saved"` // when they came into force
	Error string    `json:"error"` // why the present ones did not work
}

// MissingFiles returns the tables and lists that a service runs without, as it
// has not been able to read their files.
func (s Status) MissingFiles() (missing []List) {
	for _, list := range s.Lists {
		if !list.Remote && list.Loaded == nil {
			missing = append(missing, list)
		}
	}
	return missing
}

// Degraded says how the relay falls short of its settings, in phrases that follow "the relay".
func (s Status) Degraded() (phrases []string) {
	if s.LastGood != nil {
		phrases = append(phrases, "runs on the last settings that worked, until a good reload, because the present ones failed: "+s.LastGood.Error)
	}
	if s.RulesError != "" {
		phrases = append(phrases, "runs without its saved rules: "+s.RulesError)
	}
	for _, list := range s.MissingFiles() {
		phrases = append(phrases, "runs without "+list.Name+" until it is back: "+list.Error)
	}
	if s.History != nil && s.History.Error != "" {
		phrases = append(phrases, "cannot store its history: "+s.History.Error)
	}
	return phrases
}

// ConfigNews says how the config file differs from the settings in force, or returns nothing.
// It leaves a start from the last good settings to [Status.Degraded].
func (s Status) ConfigNews() string {
	switch {
	case s.LastGood != nil:
		return ""
	case s.ConfigError != "":
		return "can no longer be read, so a reload would fail: " + s.ConfigError
	case !s.ConfigChanged:
		return ""
	case s.LastReload == nil:
		return "has changed since the relay started, and is not in force until a reload"
	case !s.LastReload.OK:
		return "has changed since the last reload that worked, and is not in force"
	}
	return "has changed since the last reload, and is not in force until the next"
}
