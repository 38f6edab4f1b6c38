package policy

import (
	"fmt"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The sources of a person's rules, as logs and explanations name them.
const (
	sourceConfig = "settings"
	sourceRules  = "rules"
)

var everyName = wire.Name{0}

// A ruleText is a person's rules, written as the lines of two lists.
type ruleText struct{ block, allow strings.Builder }

func (t *ruleText) add(allow bool, name wire.Name, remark string) {
	out, mask := &t.block, "||"+name.String()+"^"
	if name.IsRoot() {
		mask = "||*^"
	}
	if allow {
		out, mask = &t.allow, "@@"+mask
	}
	if remark != "" {
		mask += " # " + remark
	}
	fmt.Fprintln(out, mask)
}

// build takes nil for no rules. Their names were checked as they came in, so no line is bad.
func (t *ruleText) build(source string) (rules resolver.Rules) {
	var b hosts.Builder
	if t != nil && t.block.Len() > 0 {
		_, _ = b.AddBlocklist(source, strings.NewReader(t.block.String()))
		rules.Block = b.Build()
	}
	if t != nil && t.allow.Len() > 0 {
		_, _ = b.AddAllowlist(source, strings.NewReader(t.allow.String()))
		rules.Allow = b.Build()
	}
	return rules
}

func configRules(block, allow []wire.Name) resolver.Rules {
	var text ruleText
	for _, name := range block {
		text.add(false, name, "")
	}
	for _, name := range allow {
		text.add(true, name, "")
	}
	return text.build(sourceConfig)
}

func windowRules(source string, w schedule.Window, block ...wire.Name) resolver.Rules {
	var text ruleText
	for _, name := range block {
		text.add(false, name, w.String())
	}
	return text.build(source)
}

func joinRules(a, b resolver.Rules) resolver.Rules {
	return resolver.Rules{Block: join(a.Block, b.Block), Allow: join(a.Allow, b.Allow)}
}

// editsByClient returns the rules that people have made and that apply now. Everyone's are under "".
func (in Inputs) editsByClient() map[string]*ruleText {
	byClient := map[string]*ruleText{}
	for _, rule := range in.Rules.Deciding(in.Now) {
		var remark string
		if !rule.Until.IsZero() {
			remark = "until " + rule.Until.In(in.Now.Location()).Format(time.DateTime)
		}
		if byClient[rule.Client] == nil {
			byClient[rule.Client] = new(ruleText)
		}
		byClient[rule.Client].add(rule.Allow, rule.Name, remark)
	}
	return byClient
}

func (in Inputs) everyonesRules(edits map[string]*ruleText) resolver.Rules {
	return joinRules(edits[""].build(sourceRules), configRules(in.Config.Block, in.Config.Allow))
}
