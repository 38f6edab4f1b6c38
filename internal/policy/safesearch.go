package policy

import (
	"strings"
	"sync"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// Each search engine serves only filtered results at a name of its own, to which it
// asks networks to point its usual ones.
var (
	searchEngines = sync.OnceValue(func() *hosts.Trie {
		return rewrites("safe-search", `
/^(www\.)?google\.(com|cat|(com?\.)?[a-z][a-z])$/$dnsrewrite=forcesafesearch.google.com
=bing.com strict.bing.com
=www.bing.com strict.bing.com
=edgeservices.bing.com strict.bing.com
=duckduckgo.com safe.duckduckgo.com
=www.duckduckgo.com safe.duckduckgo.com
=start.duckduckgo.com safe.duckduckgo.com
`)
	})
	youTube = sync.OnceValue(func() *hosts.Trie {
		return rewrites("safe-youtube", `
=www.youtube.com restrictmoderate.youtube.com
=m.youtube.com restrictmoderate.youtube.com
=youtubei.googleapis.com restrictmoderate.youtube.com
=youtube.googleapis.com restrictmoderate.youtube.com
=www.youtube-nocookie.com restrictmoderate.youtube.com
`)
	})
)

func rewrites(source, table string) *hosts.Trie {
	var b hosts.Builder
	_, _ = b.AddTable(source, strings.NewReader(table)) // a test sees that each line works
	return b.Build()
}

// safeSearch returns nil if both are off.
func safeSearch(search, videos bool) (table *hosts.Trie) {
	if search {
		table = searchEngines()
	}
	if videos {
		table = join(table, youTube())
	}
	return table
}
