package api

// An Explanation says what becomes of a question, and why.
type Explanation struct {
	Name       string `json:"name"`
	Type       string `json:"type"`
	Client     string `json:"client,omitempty"`      // the address
	ClientName string `json:"client_name,omitempty"` // its entry in the settings
	Device     string `json:"device,omitempty"`
	Paused     bool   `json:"paused"`
	Unfiltered bool   `json:"unfiltered"`

	Outcome string `json:"outcome"` // as in the log
	Verdict string `json:"verdict"` // a sentence
	Alias   string `json:"alias,omitempty"`

	Rule       *Rule  `json:"rule"`
	Overridden []Rule `json:"overridden"`
	Route      *Route `json:"route"`

	// Chain has the target of each alias, as far as the tables and the cache know them.
	Chain []AliasLink `json:"chain,omitempty"`

	// NotConsidered are the lists of which there is no copy yet.
	NotConsidered []string `json:"not_considered"`
}

// An AliasLink is a name to which an alias leads, and what becomes of it.
type AliasLink struct {
	Name    string `json:"name"`
	Outcome string `json:"outcome"`
	Verdict string `json:"verdict"` // a sentence
	Rule    *Rule  `json:"rule"`
	Route   *Route `json:"route"`
}

// A Rule is a line of a table or a list.
type Rule struct {
	Action    string   `json:"action"` // address, record, block, allow or route
	Source    string   `json:"source"`
	Line      int      `json:"line"`
	Text      string   `json:"text"`
	Addresses []string `json:"addresses,omitempty"`
}

// A Route is where a question is sent.
type Route struct {
	Domain    string   `json:"domain,omitempty"` // empty for the default upstreams
	Rule      *Rule    `json:"rule,omitempty"`   // if a list gave the domain
	Upstreams []string `json:"upstreams"`
	Fallback  []string `json:"fallback,omitempty"`
	Proxy     string   `json:"proxy,omitempty"`
	// Link is the link of the machine's network that is asked, at LinkServers. If
	// there are Upstreams too, it is asked only after their NXDOMAIN.
	Link        string   `json:"link,omitempty"`
	LinkServers []string `json:"link_servers,omitempty"`
}
