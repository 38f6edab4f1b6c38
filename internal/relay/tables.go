package relay

import (
	"fmt"
	"os"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// A Table tells what was read from one file.
type Table struct {
	Path string
	hosts.Report
}

// LoadTables reads the files into one trie, which is nil if there are none.
// After an error, it still returns the reports of the files before the bad one.
func LoadTables(paths []string) (*hosts.Trie, []Table, error) {
	if len(paths) == 0 {
		return nil, nil, nil
	}
	builder := hosts.NewBuilder()
	var tables []Table
	for _, path := range paths {
		report, err := addTable(builder, path)
		if err != nil {
			return nil, tables, fmt.Errorf("--hosts: %w", err)
		}
		tables = append(tables, Table{Path: path, Report: report})
	}
	return builder.Build(), tables, nil
}

func addTable(builder *hosts.Builder, path string) (hosts.Report, error) {
	file, err := os.Open(path)
	if err != nil {
		return hosts.Report{}, err
	}
	defer file.Close()
	return builder.AddTable(path, file)
}
