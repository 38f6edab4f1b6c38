package transport

import "sync/atomic"

// hedgeBudgets limit a group's hedges, so that trouble everywhere does not double
// the load.
type hedgeBudgets struct {
	// hedges pays for asking the next member when one is late.
	hedges budget
	// refunds gives a hedge back if it brought the answer in good time. A burst of
	// stalls on one member can then be larger than a burst of hedges that are wasted.
	refunds budget
	// lastChances pays when hedges is spent, and a query has waited long. It always
	// gets back a hedge that brought the answer.
	lastChances budget
}

const hedgeBurst = 20

func newHedgeBudgets() hedgeBudgets {
	return hedgeBudgets{
		hedges:      budget{price: 10, burst: hedgeBurst},
		refunds:     budget{price: 30, burst: 10 * hedgeBurst},
		lastChances: budget{price: 10, burst: hedgeBurst},
	}
}

// countQuery adds what one query earns. What hedges has no room for goes to refunds.
func (b *hedgeBudgets) countQuery() {
	if b.hedges.isFull() {
		b.refunds.earn(b.refunds.price / b.hedges.price)
	}
	b.hedges.earn(1)
	b.refunds.earn(1)
	b.lastChances.earn(1)
}

// won is called for a hedge that brought the answer, with the budget that paid for it.
func (b *hedgeBudgets) won(payer *budget, wasOverdue bool) {
	if payer == &b.lastChances || !wasOverdue && b.refunds.spend(0) {
		payer.earn(payer.price)
	}
}

// A budget is a token bucket that queries fill. It starts full.
type budget struct {
	price int32        // how many queries earn one token
	burst int32        // how many tokens can be saved up
	debt  atomic.Int32 // in queries
}

func (b *budget) isFull() bool { return b.debt.Load() == 0 }

// earn refills the budget for that many queries.
func (b *budget) earn(queries int32) {
	for {
		debt := b.debt.Load()
		if debt == 0 || b.debt.CompareAndSwap(debt, max(debt-queries, 0)) {
			return
		}
	}
}

// spend takes one token, unless fewer than reserve would be left.
func (b *budget) spend(reserve int32) bool {
	for {
		debt := b.debt.Load()
		if debt+b.price > (b.burst-reserve)*b.price {
			return false
		}
		if b.debt.CompareAndSwap(debt, debt+b.price) {
			return true
		}
	}
}
