package portal

import (
	"bytes"
	"net/url"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// This file decides between offline and portal, with an HTTP request that the
// internet answers with no content and a portal with a redirect.

const (
	// A check is repeated after a pause that doubles. Behind a portal it stays short,
	// since someone is signing in.
	firstPause, maxPortalPause, maxPause = time.Second, 8 * time.Second, time.Minute

	maxHops    = 4 // pages fetched after the check's own
	maxDomains = 4 // in one outage, however often the page changes
)

var checkURL = &url.URL{Scheme: "http", Host: "connectivitycheck.gstatic.com", Path: "/generate_204"}

// keepChecking checks until the network is known to have no portal, or q ends.
func (m *Monitor) keepChecking(q *inquiry) {
	var followed string // the host whose redirects are known
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		f := &fetcher{opts: m.opts}
		found, err := f.fetch(q.ctx, checkURL)
		switch {
		case err != nil:
			if q.ctx.Err() == nil {
				m.opts.Logger.Debug("the check for a portal did not complete", "error", err)
			}
		case !found.intercepted:
			m.foundNoPortal(q)
			return
		default:
			m.foundPortal(q, found.target)
			// Each visit may start a session at the portal, so once is enough.
			if found.target != nil && found.target.Host != followed && m.follow(q, f, found.target) {
				followed = found.target.Host
			}
		}
		if m.current.Load().State == Portal {
			pause = min(pause, maxPortalPause)
		}
		if !sleep(q.ctx, pause) {
			return
		}
	}
}

// follow lets through the domains that page leads to, as a gateway often hands over
// to its vendor's site. It reports whether there is nothing more to learn.
func (m *Monitor) follow(q *inquiry, f *fetcher, page *url.URL) bool {
	for range maxHops {
		if len(m.current.Load().Domains) == maxDomains {
			break
		}
		found, err := f.fetch(q.ctx, page)
		if err != nil || found.target == nil {
			return err == nil
		}
		page = found.target
		m.update(func(v *view) {
			if v.inquiry == q && v.admit(page) {
				m.opts.Logger.Warn("the sign-in page redirects: one more domain goes to the network's servers in the clear",
					"domain", v.Domains[len(v.Domains)-1].String())
			}
		})
	}
	return true
}

// foundPortal takes in the sign-in page, which is nil if the portal named none of use.
func (m *Monitor) foundPortal(q *inquiry, page *url.URL) {
	m.update(func(v *view) {
		if v.inquiry != q {
			return
		}
		isNews := v.admit(page) || v.State != Portal
		v.State, v.SignInPage = Portal, pageText(page)
		if isNews {
			var domains []string
			for _, domain := range v.Domains {
				domains = append(domains, domain.String())
			}
			// The rest of the URL often identifies the machine, so it stays out of the log.
			m.opts.Logger.Warn("this network wants a sign-in: its page's domains go to the network's servers in the clear too; see `dnsrelay portal`",
				"state", Portal.String(), "domains", domains)
		}
	})
}

func (m *Monitor) foundNoPortal(q *inquiry) {
	m.update(func(v *view) {
		if v.inquiry == q && v.State == Portal {
			v.State, v.SignInPage, v.Domains = Offline, "", nil
			m.opts.Logger.Warn("the portal is gone, but no default upstream can be reached: connectivity checks and time servers still go to the network's servers in the clear",
				"state", Offline.String())
		}
	})
}

// admit adds the domain of page if there is room, and reports whether it is new.
func (v *view) admit(page *url.URL) bool {
	domain := domainOf(page)
	if domain == nil || len(v.Domains) == maxDomains || slices.ContainsFunc(v.Domains, func(d wire.Name) bool { return bytes.Equal(d, domain) }) {
		return false
	}
	v.Domains = append(slices.Clip(v.Domains), domain)
	return true
}
