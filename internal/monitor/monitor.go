// Package monitor keeps a bounded account of the queries, in memory.
package monitor

import (
	"context"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/api"
	"github.com/dnsrelay/dnsrelay/resolver"
)

type Monitor struct{}

func New() *Monitor                                                                 { return &Monitor{} }
func (*Monitor) Observe(resolver.Event)                                             {}
func (*Monitor) Totals() api.Totals                                                 { return api.Totals{} }
func (*Monitor) Activity(time.Duration) api.Activity                                { return api.Activity{} }
func (*Monitor) Recent(int, string) []api.Query                                     { return nil }
func (*Monitor) Close()                                                             {}
func (*Monitor) Follow(context.Context, int, string, func([]api.Query) error) error { return nil }
