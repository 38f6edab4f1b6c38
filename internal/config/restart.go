package config

import "reflect"

// A pin gives next the value that one setting has in running, and reports
// whether that was a change.
type pin func(next, running *Config) (changed bool)

// pinned marks a setting as one that needs a restart. field says where it is kept.
func pinned[T any](field func(*Config) *T) pin {
	return func(next, running *Config) bool {
		changed := !reflect.DeepEqual(*field(next), *field(running))
		*field(next) = *field(running)
		return changed
	}
}

// Follow makes c fit to replace the settings of a running relay. Those that need
// a restart get their running values back, and it returns the names of the ones
// that had others.
func (c *Config) Follow(running *Config) (needRestart []string) {
	for _, s := range settings {
		if s.restart != nil && s.restart(c, running) {
			needRestart = append(needRestart, s.name)
		}
	}
	return needRestart
}
