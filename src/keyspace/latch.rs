//! A fair lock that never blocks a thread.
//!
//! A core takes a numbered ticket and asks now and then whether its turn has come. Whoever lets go
//! wakes the core that holds the next ticket, so a waiting core is free to serve its sockets or to
//! sleep. Each core has at most one ticket for a latch, which bounds the queue.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Waker;

use crate::base::shard_set::ShardId;

#[repr(align(128))]
pub struct Latch<T> {
    next: AtomicUsize,
    serving: AtomicUsize,
    /// The core that waits with each ticket, by the ticket's number modulo the count of cores.
    queue: Box<[AtomicUsize]>,
    cores: Arc<[Waker]>,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a `Guard`, and there is one guard at a time.
unsafe impl<T: Send> Sync for Latch<T> {}

/// A place in the queue. It must be redeemed, or those behind it wait for ever.
#[must_use]
pub struct Ticket<T> {
    latch: Arc<Latch<T>>,
    number: usize,
}

pub struct Guard<T> {
    latch: Arc<Latch<T>>,
    number: usize,
    /// A shared guard gives out `&T`, so it is `Sync` only if `T` is.
    shares: std::marker::PhantomData<T>,
}

impl<T> Latch<T> {
    pub fn new(value: T, cores: Arc<[Waker]>) -> Self {
        let queue = cores.iter().map(|_| AtomicUsize::new(0)).collect();
        Self { next: 0.into(), serving: 0.into(), queue, cores, value: value.into() }
    }

    pub fn enqueue(self: &Arc<Self>, core: ShardId) -> Ticket<T> {
        let number = self.next.fetch_add(1, SeqCst);
        if self.serving.load(SeqCst) != number {
            // If the holder lets go before it can see this, `redeem` sees that it let go.
            self.queue[number % self.queue.len()].store(core.index(), SeqCst);
        }
        Ticket { latch: Arc::clone(self), number }
    }

    /// Takes the latch only if nobody holds it or waits, so it is safe in any order.
    pub fn try_take(self: &Arc<Self>) -> Option<Guard<T>> {
        let number = self.serving.load(SeqCst);
        self.next.compare_exchange(number, number + 1, SeqCst, SeqCst).ok()?;
        Some(Guard { latch: Arc::clone(self), number, shares: std::marker::PhantomData })
    }
}

impl<T> Ticket<T> {
    pub fn is_due(&self) -> bool {
        self.latch.serving.load(SeqCst) == self.number
    }

    pub fn redeem(self) -> Result<Guard<T>, Self> {
        if !self.is_due() {
            return Err(self);
        }
        Ok(Guard { latch: self.latch, number: self.number, shares: std::marker::PhantomData })
    }
}

impl<T> Guard<T> {
    fn is_wanted(&self) -> bool {
        self.latch.next.load(SeqCst) != self.number + 1
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard's number is being served, and no other guard has that number.
        unsafe { &*self.latch.value.get() }
    }
}

impl<T> DerefMut for Guard<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and the guard is borrowed uniquely.
        unsafe { &mut *self.latch.value.get() }
    }
}

impl<T> Drop for Guard<T> {
    fn drop(&mut self) {
        let (latch, following) = (&self.latch, self.number + 1);
        latch.serving.store(following, SeqCst);
        if self.is_wanted() {
            latch.cores[latch.queue[following % latch.queue.len()].load(SeqCst)].wake_by_ref();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::task::Wake;

    use super::*;

    struct Bell(mpsc::Sender<()>);

    impl Wake for Bell {
        fn wake(self: Arc<Self>) {
            _ = self.0.send(());
        }
    }

    fn latch_with_bells(cores: usize) -> (Arc<Latch<usize>>, Vec<mpsc::Receiver<()>>) {
        let (wakers, bells): (Vec<Waker>, _) = (0..cores)
            .map(|_| mpsc::channel())
            .map(|(sender, receiver)| (Waker::from(Arc::new(Bell(sender))), receiver))
            .unzip();
        (Arc::new(Latch::new(0, wakers.into())), bells)
    }

    #[test]
    fn turns_come_in_the_order_of_asking() {
        let (latch, bells) = latch_with_bells(3);
        let holder = latch.try_take().unwrap();
        let (second, third) = (latch.enqueue(ShardId::new(2)), latch.enqueue(ShardId::new(1)));
        assert!(holder.is_wanted() && !second.is_due());
        drop(holder);
        assert!(latch.try_take().is_none() && !third.is_due());
        assert!(bells[2].try_recv().is_ok() && bells[1].try_recv().is_err());
        drop(second.redeem().ok().unwrap());
        assert!(third.is_due() && bells[1].try_recv().is_ok());
    }

    #[test]
    fn sleeping_cores_lose_no_turn_and_no_update() {
        let (latch, bells) = latch_with_bells(4);
        std::thread::scope(|scope| {
            for (core, bell) in bells.into_iter().enumerate() {
                let latch = &latch;
                scope.spawn(move || {
                    for _ in 0..5000 {
                        let ticket = latch.enqueue(ShardId::new(core));
                        while !ticket.is_due() {
                            bell.recv().unwrap();
                        }
                        *ticket.redeem().ok().unwrap() += 1;
                    }
                });
            }
        });
        assert_eq!(*latch.try_take().unwrap(), 20_000);
    }
}
