package state

// mayWrite has no cheap answer on Windows, where only an attempt tells what an ACL allows.
func mayWrite(string) error { return nil }
