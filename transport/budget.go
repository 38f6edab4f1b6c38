package transport

import "sync/atomic"

const (
	// hedgePrice is how many queries earn one duplicate.
	hedgePrice = 10
	// hedgeBurst is how many duplicates can be saved up.
	hedgeBurst = 20
)

// A budget limits duplicate queries to a share of all. The zero value is full.
type budget struct {
	debt atomic.Int32 // in queries
}

// earn pays off the debt of so many queries.
func (b *budget) earn(queries int32) {
	for {
		debt := b.debt.Load()
		if debt == 0 || b.debt.CompareAndSwap(debt, max(debt-queries, 0)) {
			return
		}
	}
}

// spend takes one duplicate, if that leaves so many in reserve.
func (b *budget) spend(reserve int32) bool {
	for {
		debt := b.debt.Load()
		if debt+hedgePrice > (hedgeBurst-reserve)*hedgePrice {
			return false
		}
		if b.debt.CompareAndSwap(debt, debt+hedgePrice) {
			return true
		}
	}
}
