package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

const (
	editedNames = 16

	blockAdded  event = "blocks"
	allowAdded  event = "allows"
	ruleRemoved event = "removals"
	rulesKept   event = "starts with every rule"
)

// A ruleStage counts the steps of one name's rule, which go round in this order.
type ruleStage int64

const (
	noRule ruleStage = iota
	adding
	ruled
	removing
	ruleStages
)

func editedName(n int) question {
	return question{label: numbered(n), kind: edited, zone: signedZone, qtype: dns.TypeA}
}

// isListed reports whether the blocklist has the nth edited name. Its rule then allows it, and otherwise blocks it.
func isListed(n int) bool { return n%2 == 1 }

func (r *relay) ruleStage(n int) ruleStage { return ruleStage(r.ruleStages[n].Load()) }

// watchRule is called before q is sent. What it returns tells, once the reply is there, whether a rule had to block q.
func (r *relay) watchRule(q question) func() blocking {
	if q.kind != edited {
		return func() blocking { return mustPass }
	}
	n, _ := strconv.Atoi(strings.TrimPrefix(q.label, "n")) // as numbered wrote it
	before := r.ruleStage(n)
	return func() blocking {
		switch stage := before % ruleStages; {
		case r.ruleStage(n) != before, stage == adding, stage == removing:
			return mayBlock
		case (stage == ruled) != isListed(n):
			return mustBlock
		}
		return mustPass
	}
}

// editRules changes rules until ctx ends, and asks for each name as soon as its change is acknowledged.
func (s *soak) editRules(ctx context.Context, l *life) error {
	rng := s.random(fmt.Sprint("rules", l.name, l.number))
	for load.Sleep(ctx, upTo(rng, s.beat/2)) {
		n := rng.IntN(editedNames)
		stage := l.ruleStage(n)
		l.ruleStages[n].Add(1)
		done, err := l.flipRule(context.WithoutCancel(ctx), n, stage) // or its outcome would be unknown
		if err != nil {
			return err
		}
		l.ruleStages[n].Add(1)
		if s.probe(l, rng, editedName(n)) != nil {
			s.ledger.note(done)
		}
	}
	return nil
}

// flipRule adds the nth name's rule, or removes it.
func (l *life) flipRule(ctx context.Context, n int, from ruleStage) (done event, err error) {
	action, done := "block", blockAdded
	if from%ruleStages == ruled {
		action, done = "rules/remove", ruleRemoved
	} else if isListed(n) {
		action, done = "allow", allowAdded
	}
	_, err = l.request(ctx, http.MethodPost, "/api/v1/"+action+"?name="+editedName(n).name())
	return done, err
}

// editUntilKilled makes a change whose save must kill l. So it counts as not made.
func (l *life) editUntilKilled(ctx context.Context, rng *rand.Rand) error {
	n := rng.IntN(editedNames)
	if _, err := l.flipRule(context.WithoutCancel(ctx), n, l.ruleStage(n)); err == nil {
		return errors.New("it acknowledged a rule that it had not saved")
	}
	return nil
}

// checkRulesKept compares the rules of a relay that has just started with those that it has acknowledged.
func (s *soak) checkRulesKept(ctx context.Context, l *life) error {
	got, err := get[api.Rules](ctx, l.relay, "rules")
	if err != nil {
		return err
	}
	has := map[string]bool{}
	for _, rule := range got.Rules {
		has[dns.Fqdn(rule.Name)] = true
	}
	for n := range editedNames {
		if want := l.ruleStage(n)%ruleStages == ruled; has[editedName(n).name()] != want || got.Error != "" {
			s.ledger.violate(lostRule, "start %d: a rule for %s should be %t, but it has %+v", l.number, editedName(n).name(), want, got)
			return nil
		}
	}
	s.ledger.note(rulesKept)
	return nil
}
