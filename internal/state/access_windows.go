package state

// mayWrite assumes that it may: on Windows only an attempt tells what an ACL allows.
func mayWrite(string) error { return nil }
