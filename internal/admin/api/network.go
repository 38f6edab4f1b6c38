package api

import "time"

// Network is what the relay knows of the networks that the machine is on. All of
// its text may be a stranger's.
type Network struct {
	// State is "online", "offline" while no default upstream can be reached, or
	// "portal" if the network then redirects to a sign-in page.
	State      string `json:"state"`
	Links      []Link `json:"links"`
	SignInPage string `json:"sign_in_page"` // empty unless the state is "portal"
	// OpenUntil is null unless every name goes to the network's servers.
	OpenUntil   *time.Time `json:"open_until"`
	NAT64Prefix string     `json:"nat64_prefix"`
	Problems    []string   `json:"problems"` // why the network's names may not work
}

// The states of a [Network].
const (
	Online  = "online"
	Offline = "offline"
	Portal  = "portal"
)

// MaxOpening is the longest time for which every name may go to the network's servers.
const MaxOpening = time.Hour

// Followed reports whether a relay follows n, which may be nil. Only then has it a state.
func (n *Network) Followed() bool { return n != nil && n.State != "" }

// A Link is one network, with its name servers.
type Link struct {
	Name    string   `json:"name"`
	VPN     bool     `json:"vpn"`
	Servers []string `json:"servers"`
	// Domains go to this link alone, and PublicDomains only after the default
	// upstreams' NXDOMAIN. IgnoredDomains are those that no network may claim.
	Domains        []string `json:"domains"`
	PublicDomains  []string `json:"public_domains"`
	IgnoredDomains []string `json:"ignored_domains"`
}
