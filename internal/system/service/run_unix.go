//go:build unix

package service

// Run calls serve. Here a service is an ordinary process.
func Run(serve func(*Supervisor) error) error { return serve(newSupervisor()) }
