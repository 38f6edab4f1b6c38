package config

// A Scope is the part of a running relay that a change of a setting outdates.
// Each scope includes those before it.
type Scope uint8

const (
	// Snapshot is the resolver's options, which include the choice of upstreams and lists.
	Snapshot Scope = iota + 1
	// HostLookups adds the connections to upstreams that had a host name to resolve.
	HostLookups
	// Connections adds the connections to all upstreams.
	Connections
	// Process is the whole relay: the change waits for a restart.
	Process
)

// Outdates returns the widest scope among the settings in which c differs from
// running. Every reload publishes a new snapshot, so that is the least.
func (c *Config) Outdates(running *Config) Scope {
	widest := Snapshot
	for _, s := range settings {
		if s.value.differs(c, running) {
			widest = max(widest, s.outdates)
		}
	}
	return widest
}

// KeepUntilRestart gives the settings that a reload cannot change their running
// values back, and returns the names of those that had others.
func (c *Config) KeepUntilRestart(running *Config) (names []string) {
	for _, s := range settings {
		if s.outdates == Process && s.value.differs(c, running) {
			s.value.copy(c, running)
			names = append(names, s.name)
		}
	}
	return names
}
