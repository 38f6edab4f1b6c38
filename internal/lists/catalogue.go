package lists

import (
	"slices"
	"strings"
)

// cataloguePrefix starts the location of a list of the catalogue, to tell it from a file of that name.
const cataloguePrefix = "catalogue:"

// A Published list can be given by its name. The relay ships only its address.
type Published struct {
	Name, Description, URL, Licence, Homepage string
}

var catalogue = []Published{
	hagezi("hagezi-light", "light", "ads and trackers, with the least risk of breaking a site"),
	hagezi("hagezi-normal", "multi", "ads, trackers, scams and malware"),
	hagezi("hagezi-pro", "pro", "more of those, and crash reporters; the one that its maker recommends"),
	hagezi("hagezi-bypass", "doh-vpn-proxy-bypass", "ways around a filter: encrypted DNS, VPNs, Tor and proxies"),
	oisd("small", "mainly ads; it aims to break nothing"),
	oisd("big", "ads, trackers, scams and malware; it aims to break nothing"),
	oisd("nsfw", "adult sites"),
	stevenBlack("stevenblack", "hosts", "ads and malware, merged from many hosts files"),
	stevenBlack("stevenblack-gambling", "alternates/gambling-only/hosts", "gambling"),
	stevenBlack("stevenblack-social", "alternates/social-only/hosts", "social networks"),
	{
		Name: "adguard-dns", Description: "ads and trackers; the default of AdGuard Home",
		URL:     "https://adguardteam.github.io/AdGuardSDNSFilter/Filters/filter.txt",
		Licence: "GPL-3.0", Homepage: "https://github.com/AdguardTeam/AdGuardSDNSFilter",
	},
}

func hagezi(name, file, description string) Published {
	const repository = "hagezi/dns-blocklists"
	return Published{name, description, "https://raw.githubusercontent.com/" + repository + "/main/adblock/" + file + ".txt", "GPL-3.0", "https://github.com/" + repository}
}

func oisd(edition, description string) Published {
	return Published{"oisd-" + edition, description, "https://" + edition + ".oisd.nl/", "see https://github.com/sjhgvr/oisd/blob/main/LICENSE", "https://oisd.nl"}
}

func stevenBlack(name, path, description string) Published {
	const repository = "StevenBlack/hosts"
	return Published{name, description, "https://raw.githubusercontent.com/" + repository + "/master/" + path, "MIT; its sources have their own", "https://github.com/" + repository}
}

// Catalogue returns the lists that can be given by name.
func Catalogue() []Published { return slices.Clone(catalogue) }

// CatalogueNames returns their names.
func CatalogueNames() []string {
	names := make([]string, len(catalogue))
	for i, p := range catalogue {
		names[i] = p.Name
	}
	return names
}

// Named returns the list of the catalogue with that name, in any letter case.
func Named(name string) (Published, bool) {
	i := slices.IndexFunc(catalogue, func(p Published) bool { return strings.EqualFold(p.Name, name) })
	if i < 0 {
		return Published{}, false
	}
	return catalogue[i], true
}

// Location returns what stands for p in a [Source].
func (p Published) Location() string { return cataloguePrefix + p.Name }

// PublishedAt is the reverse of [Published.Location].
func PublishedAt(location string) (Published, bool) {
	if name, ok := strings.CutPrefix(location, cataloguePrefix); ok {
		return Named(name)
	}
	return Published{}, false
}
