package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	remoteList = "/remote.txt"
	// listRefresh is the least that the relay takes.
	listRefresh = time.Minute

	downloadedAtReload event = "at a reload"
	downloadedWhenDue  event = "when due"
)

// A downloadFault is a response after which the last good copy must stay in force.
type downloadFault struct {
	name  event
	serve func(w http.ResponseWriter, list string)
}

var downloadFaults = []downloadFault{
	{"errors", func(w http.ResponseWriter, list string) { http.Error(w, list[:len(list)/2], http.StatusBadGateway) }},
	{"web pages", func(w http.ResponseWriter, _ string) { fmt.Fprintln(w, "<!DOCTYPE html><html>Sign in</html>") }},
	{"empty", func(http.ResponseWriter, string) {}},
	{"cut short", func(w http.ResponseWriter, list string) {
		fmt.Fprint(w, list[:len(list)/2])
		_ = http.NewResponseController(w).Flush() // the client may have gone
		panic(http.ErrAbortHandler)
	}},
}

// A listServer has the lists at URLs.
type listServer struct {
	http.Server
	url     string
	version atomic.Int64
	fault   atomic.Pointer[downloadFault]
	// decoys counts the further URLs that the settings have named. A reload that finds a new one checks the others too.
	decoys atomic.Int64
}

func (s *soak) startListServer() error {
	addr := s.nextAddr()
	socket, err := net.Listen("tcp", addr.String())
	if err != nil {
		return err
	}
	s.web.url, s.web.Handler, s.web.ErrorLog = "https://"+addr.String(), http.HandlerFunc(s.serveList), log.New(io.Discard, "", 0)
	s.web.TLSConfig = &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue(addr.Addr().String())}}
	go func() { _ = s.web.ServeTLS(socket, "", "") }() // until Close
	return nil
}

func (s *soak) serveList(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != remoteList {
		fmt.Fprintln(w, "decoy."+domain)
		return
	}
	version := int(s.web.version.Load())
	list := s.list(fetched, version)
	if f := s.web.fault.Load(); f != nil {
		f.serve(w, list)
		return
	}
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	http.ServeContent(w, r, remoteList, time.Time{}, strings.NewReader(list))
}

// awaitRemoteList reports whether l's status of the remote list comes to be as wanted.
func awaitRemoteList(ctx context.Context, l *life, wanted func(api.List) bool) bool {
	return eventually(ctx, waitTimeout, func() bool {
		got, err := get[api.Lists](ctx, l.relay, "lists")
		return err == nil && slices.ContainsFunc(got.Lists, func(list api.List) bool { return strings.HasSuffix(list.Name, remoteList) && wanted(list) })
	})
}

// changeDownloads has each fault keep the steady relay from a new version, and then lets it through.
func (s *soak) changeDownloads(ctx context.Context, steady *life) error {
	rng, probes := s.random("downloads"), s.random("probes of downloads")
	download := func() error {
		s.web.decoys.Add(1)
		return s.reload(ctx)
	}
	for version := 1; load.Sleep(ctx, upTo(rng, 4*s.beat)); version++ {
		f := &downloadFaults[version%len(downloadFaults)]
		s.trace("download %d: %s", version, f.name)
		s.web.fault.Store(f)
		s.web.version.Store(int64(version))
		if err := download(); err != nil {
			return err
		}
		failed := awaitRemoteList(ctx, steady, func(list api.List) bool { return list.Error != "" })
		if failed && eventually(ctx, waitTimeout, func() bool { return s.isInForce(steady, probes, fetched, version-1) }) {
			s.ledger.note(f.name)
		} else if ctx.Err() == nil {
			s.ledger.violate(badDownload, "version %d, %s: told of the failure: %t", version, f.name, failed)
		}
		load.Sleep(ctx, upTo(rng, s.beat))

		s.web.fault.Store(nil)
		how := downloadedWhenDue
		if version%5 != 0 || s.length < 5*listRefresh {
			how = downloadedAtReload
			if err := download(); err != nil {
				return err
			}
		}
		for end := time.Now().Add(listRefresh + waitTimeout); !s.isInForce(steady, probes, fetched, version); {
			if !load.Sleep(ctx, s.beat/4) {
				return nil
			} else if time.Now().After(end) {
				return fmt.Errorf("version %d of the remote list was not downloaded %s", version, how)
			}
		}
		s.ledger.note(how)
	}
	return nil
}
