//! The server's side: who caches each of its items.

use std::collections::BTreeMap;

use motecache_common::frame::Opaque;
use motecache_common::{Address, ItemId, Time};

use super::messages::{Page, Signal, list_bytes};
use crate::caching::Context;
use crate::caching::updates::Updates;

/// Lets one page's flood move off before the next starts.
const PAGE_GAP: Time = Time::millis(100);

pub(super) struct Lists {
    caches: BTreeMap<ItemId, Vec<Address>>,
    updates: Option<Updates>,
    /// Set in the mobile variant.
    flood_interval: Option<Time>,
    flood_began: Time,
    page_at: Time,
    page_from: ItemId,
}

impl Lists {
    pub(super) fn new(updates: bool, flood_interval: Option<Time>) -> Self {
        Self {
            caches: BTreeMap::new(),
            updates: updates.then(Updates::default),
            flood_interval,
            flood_began: Time::ZERO,
            page_at: Time::NEVER,
            page_from: ItemId(0),
        }
    }

    pub(super) fn register(&mut self, cx: &mut Context, item: ItemId, cache: Address) {
        let caches = self.caches.entry(item).or_default();
        caches.retain(|listed| listed.node != cache.node);
        caches.push(cache);
        if let Some(updates) = &mut self.updates {
            updates.watch(cx, item);
        }
        if let Some(interval) = self.flood_interval.filter(|_| self.page_at == Time::NEVER) {
            self.page_at = cx.now() + cx.jitter(interval);
        }
    }

    pub(super) fn deregister(&mut self, cx: &mut Context, item: ItemId, cache: Address) {
        let mut caches = self.caches.remove(&item).unwrap_or_default();
        caches.retain(|listed| listed.node != cache.node);
        if self.flood_interval.is_none() {
            cx.send(cache, &Signal::List(item, caches.clone()), None);
        }
        if !caches.is_empty() {
            self.caches.insert(item, caches);
        }
    }

    pub(super) fn next_timer(&self) -> Time {
        self.updates.as_ref().map_or(Time::NEVER, Updates::next).min(self.page_at)
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        while let Some(updates) = &mut self.updates
            && let Some(item) = updates.pop_due(cx.now())
        {
            for &cache in self.caches.get(&item).into_iter().flatten() {
                updates.watch(cx, item);
                updates.owe(item, cache);
            }
        }
        self.updates.iter_mut().for_each(|updates| updates.send_owed(cx, &Signal::Update));
        if let Some(interval) = self.flood_interval.filter(|_| self.page_at <= cx.now()) {
            self.flood_page(cx, interval);
        }
    }

    fn flood_page(&mut self, cx: &mut Context, interval: Time) {
        if self.page_from == ItemId(0) {
            self.flood_began = cx.now();
        }
        let (mut lists, mut bytes, mut left_off) = (Vec::new(), 0, None);
        for (&item, caches) in self.caches.range(self.page_from..) {
            let with_it = bytes + list_bytes(caches.len(), cx.address_bytes());
            if Page::HEADER_BYTES + with_it > cx.setup().radio.max_payload && !lists.is_empty() {
                left_off = Some(item);
                break;
            }
            lists.push((item, caches));
            bytes = with_it;
        }
        let items = self.page_from..=ItemId(left_off.map_or(u32::MAX, |next| next.0 - 1));
        let lists = Opaque::new(&lists, bytes);
        let page = Page { server: cx.me().node, serial: cx.serial(), items, lists };
        cx.broadcast(&Signal::Page(page));
        self.page_from = left_off.unwrap_or(ItemId(0));
        self.page_at = cx.now() + PAGE_GAP;
        if left_off.is_none() {
            self.page_at = self.page_at.max(self.flood_began + interval);
        }
    }
}
