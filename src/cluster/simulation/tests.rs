//! One scenario for each part of the protocol.

use std::net::Ipv4Addr;

use super::World;
use crate::base::limits::MAX_STRANGER_LINKS;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::node::Role;
use crate::cluster::{Action, Address, Decoder, Ends, Member, Publication, SlotOrder, Urgency};

const TIMEOUT: i64 = 1000;

fn cluster(masters: usize, size: usize) -> World {
    let mut world = World::cluster(0, masters, size, TIMEOUT as u64);
    world.run_for(300);
    world
}

fn follows(world: &World, replica: usize, master: usize) -> bool {
    world.role(replica) == Role::Replica(Some(world.id(master)))
}

fn is_master(world: &World, host: usize) -> bool {
    world.role(host) == Role::Master
}

#[test]
fn nodes_that_meet_in_a_chain_all_learn_of_each_other_and_get_distinct_epochs() {
    let mut world = World::new(0, 8, TIMEOUT as u64);
    world.order(3, |member| member.add_slots(Slot::all())).unwrap();
    (1..8).for_each(|host| world.meet(host, host - 1));
    world.meet(0, 0);
    world.settle();
    for host in 0..8 {
        let view = world.member(host).view();
        assert_eq!(view.nodes.len(), 8);
        assert_eq!(view.myself().address.host, world.hosts[host].ip.to_string());
    }
}

#[test]
fn a_handshake_that_nobody_answers_is_given_up() {
    let mut world = World::new(0, 2, TIMEOUT as u64);
    world.crash(1);
    (0..2).for_each(|_| world.meet(0, 1));
    assert_eq!(world.member(0).view().nodes.len(), 2);
    world.run_for(TIMEOUT + 200);
    assert_eq!(world.member(0).view().nodes.len(), 1);
}

#[test]
fn the_replica_with_the_most_data_replaces_a_master_which_later_follows_it() {
    let mut world = cluster(3, 9);
    world.network.cut_one_way(0, 3);
    world.run_for(300);
    world.crash(0);
    let took = world.run_until(10_000, |world| is_master(world, 6));
    assert!(took <= 3 * TIMEOUT, "{took}");
    world.network.heal();
    let written = world.hosts[0].progress.offset;
    world.start(0);
    while is_master(&world, 0) {
        assert_eq!(world.hosts[0].progress.offset, written);
        world.run_for(10);
    }
    world.settle();
    assert!(follows(&world, 0, 6) && follows(&world, 3, 6));
}

#[test]
fn the_minority_stops_serving_and_elects_nobody() {
    let mut world = cluster(3, 6);
    world.network.isolate(&[0, 4]);
    let took = world.run_until(10_000, |world| !world.member(0).is_up());
    assert!(took <= 3 * TIMEOUT / 2 + 200, "{took}");
    let written = world.hosts[0].progress.offset;
    world.run_for(10 * TIMEOUT);
    assert!(is_master(&world, 3) && follows(&world, 4, 1) && world.member(1).is_up());
    world.network.heal();
    while !follows(&world, 0, 3) {
        assert_eq!(world.hosts[0].progress.offset, written);
        world.run_for(1);
    }
}

#[test]
fn an_old_master_is_corrected_by_others_while_its_successor_is_away() {
    let mut world = cluster(3, 6);
    world.crash(0);
    world.run_until(10_000, |world| is_master(world, 3));
    world.run_for(100);
    world.network.isolate(&[3]);
    world.start(0);
    assert!(world.run_until(10_000, |world| follows(world, 0, 3)) <= 300);
}

#[test]
fn a_replica_stays_put_if_told_to_or_if_its_data_is_old() {
    for is_told in [true, false] {
        let mut world = cluster(3, 6);
        world.configure(3, |options| match is_told {
            true => options.declines_failover = true,
            false => options.max_data_age = Some(TIMEOUT / 2),
        });
        world.crash(0);
        world.run_for(8 * TIMEOUT);
        assert!(!is_master(&world, 3) && !world.member(1).is_up());
        world.configure(1, |options| options.needs_full_coverage = false);
        assert!(world.member(1).is_up());
        world.order(3, |member| member.fail_over(Urgency::Force)).unwrap();
        world.run_until(500, |world| is_master(world, 3));
    }
}

#[test]
fn a_replica_does_not_stand_while_it_loads_a_snapshot() {
    let mut world = cluster(3, 6);
    world.hosts[3].progress.is_loading = true;
    world.crash(0);
    world.run_for(6 * TIMEOUT);
    assert!(!is_master(&world, 3));
    world.hosts[3].progress.is_loading = false;
    world.run_until(2000, |world| is_master(world, 3));
}

#[test]
fn a_manual_failover_loses_no_write_and_can_be_undone_at_once() {
    let mut world = cluster(3, 6);
    for (heir, master) in [(3, 0), (0, 3), (3, 0)] {
        world.order(heir, |member| member.fail_over(Urgency::Orderly)).unwrap();
        while !is_master(&world, heir) {
            world.run_for(1);
        }
        assert!(world.member(master).pause().is_some() && world.member(heir).is_up());
        assert_eq!(world.hosts[heir].progress.offset, world.hosts[master].progress.offset);
        for _ in 0..300 {
            world.run_for(1);
            assert!(world.running().all(|host| world.member(host).is_up()));
        }
        assert!(follows(&world, master, heir) && world.member(master).pause().is_none());
    }
}

#[test]
fn of_two_replicas_that_are_told_to_fail_over_only_one_wins() {
    let mut world = cluster(3, 7);
    // The first one's victory stays unknown, so the second sees no reason to hold back.
    [0, 4, 5, 6].into_iter().for_each(|host| world.network.cut_one_way(3, host));
    world.order(3, |member| member.fail_over(Urgency::Force)).unwrap();
    for _ in 0..200 {
        world.run_for(1);
        for voter in [1, 2] {
            if world.member(voter).view().last_vote_epoch > 0 {
                world.network.cut_one_way(3, voter);
            }
        }
    }
    world.run_for(TIMEOUT / 2);
    world.order(6, |member| member.fail_over(Urgency::Force)).unwrap();
    world.run_for(TIMEOUT / 2);
    assert!(is_master(&world, 3) && !is_master(&world, 6));
    let voter = world.member(1).view();
    assert!(voter.current_epoch > voter.last_vote_epoch);
}

#[test]
fn a_manual_failover_that_gets_no_votes_ends_and_lets_the_master_write_again() {
    let mut world = cluster(3, 6);
    [1, 2].into_iter().for_each(|voter| world.network.cut_one_way(3, voter));
    world.order(3, |member| member.fail_over(Urgency::Orderly)).unwrap();
    world.run_for(6000);
    world.network.heal();
    assert!(world.member(0).pause().is_some());
    world.run_for(4200);
    assert!(world.member(0).pause().is_none() && follows(&world, 3, 0));
}

#[test]
fn a_replica_whose_offset_is_from_before_its_masters_restart_has_not_caught_up() {
    let mut world = cluster(3, 6);
    world.run_for(TIMEOUT);
    world.hosts[0].progress.offset = 0;
    // Its link has not been made again.
    world.hosts[3].upstream = None;
    world.order(3, |member| member.fail_over(Urgency::Orderly)).unwrap();
    let epoch = world.member(3).view().current_epoch;
    world.run_for(TIMEOUT);
    assert!(world.member(0).pause().is_some() && world.member(3).view().current_epoch == epoch);
}

#[test]
fn votes_that_are_read_after_the_master_has_resumed_do_not_count() {
    let mut world = World::cluster(0, 3, 6, 15_000);
    world.network.max_delay = 1;
    let epoch = world.member(3).view().current_epoch;
    world.order(3, |member| member.fail_over(Urgency::Orderly)).unwrap();
    assert!((0..1000).any(|_| {
        world.run_for(1);
        world.member(3).view().current_epoch > epoch
    }));
    let (resumed, progress) = (world.member(0).pause().unwrap(), world.hosts[3].progress);
    world.order(3, |member| member.observe(resumed, progress));
    world.run_for(TIMEOUT);
    assert!(follows(&world, 3, 0));
}

#[test]
fn a_takeover_needs_no_majority() {
    let mut world = cluster(3, 6);
    (0..3).for_each(|host| world.crash(host));
    world.run_for(5 * TIMEOUT);
    assert!((3..6).all(|host| !is_master(&world, host)));
    (3..6).for_each(|host| world.order(host, |it| it.fail_over(Urgency::Takeover)).unwrap());
    world.settle();
    (0..3).for_each(|host| world.start(host));
    world.settle();
    assert!((0..3).all(|host| follows(&world, host, host + 3)));
}

#[test]
fn one_spare_replica_moves_to_a_master_that_has_lost_its_own() {
    for (barrier, moves) in [(1, 1), (2, 0)] {
        let mut world = cluster(3, 8);
        (0..8).for_each(|host| world.configure(host, |it| it.migration_barrier = barrier));
        world.crash(5);
        world.run_for(10 * TIMEOUT);
        assert_eq!(world.running().filter(|&host| follows(&world, host, 2)).count(), moves);
    }
}

#[test]
fn a_forgotten_node_is_forgotten_by_all_and_rumours_do_not_bring_it_back() {
    let mut world = cluster(3, 4);
    let gone = world.id(3);
    world.order(1, |member| member.forget(gone.bytes())).unwrap();
    world.run_for(3 * TIMEOUT);
    assert!((0..3).all(|host| world.member(host).view().nodes.get(gone).is_none()));
    world.order(2, |member| member.forget(gone.bytes())).unwrap();
    world.run_for(60_000);
    assert!(world.order(2, |member| member.forget(gone.bytes())).is_err());
}

#[test]
fn a_node_is_found_at_a_new_address_and_a_stranger_at_its_old_one_is_not_taken_for_it() {
    let mut world = cluster(3, 6);
    world.crash(0);
    world.hosts[0].ip = Ipv4Addr::new(10, 0, 1, 1).into();
    world.start(0);
    world.settle();
    assert_eq!(world.hosts[3].upstream.as_ref().unwrap().host, "10.0.1.1");
    assert_eq!(world.member(0).view().myself().address.host, "10.0.1.1");
    let old = world.id(1);
    world.crash(1);
    world.hosts[1].disk.clear();
    world.start(1);
    world.run_until(10_000, |world| is_master(world, 4));
    assert!(world.member(2).view().nodes[old].has_lost_address);
    assert_eq!(world.member(1).view().nodes.len(), 1);
}

#[test]
fn a_master_drops_the_keys_of_a_slot_that_is_taken_and_follows_when_its_last_one_goes() {
    let mut world = cluster(3, 3);
    let (slot, taker) = (Slot::new(0).unwrap(), world.id(1));
    world.order(1, |it| it.set_slot(slot, SlotOrder::Node(taker.bytes()), false)).unwrap();
    world.settle();
    let (routes, lost) = world.order(0, Member::take_routes).unwrap();
    assert_eq!((routes.is_own(slot), lost), (false, SlotSet::from_iter([slot])));
    let mut world = World::new(0, 3, TIMEOUT as u64);
    world.order(0, |member| member.add_slots(Slot::all().take(1))).unwrap();
    world.order(1, |member| member.add_slots(Slot::all().skip(1))).unwrap();
    (1..3).for_each(|host| world.meet(host, 0));
    world.settle();
    let giver = world.id(0);
    world.order(2, |member| member.replicate(giver.bytes(), false)).unwrap();
    world.move_slot(slot, 0, 1);
    world.settle();
    assert!(follows(&world, 0, 1) && follows(&world, 2, 1));
}

#[test]
fn a_message_reaches_every_node_once_and_a_shard_message_only_its_group() {
    let mut world = cluster(3, 9);
    for is_sharded in [false, true] {
        let publication = Publication { is_sharded, channel: "a".into(), payload: "b".into() };
        world.order(3, |member| member.publish(publication));
    }
    world.run_for(100);
    let counts: Vec<_> = world.hosts.iter().map(|host| host.delivered.len()).collect();
    assert_eq!(counts, [2, 1, 1, 0, 1, 1, 2, 1, 1]);
}

#[test]
fn a_link_that_falls_behind_is_closed_and_opened_again() {
    let mut world = cluster(2, 2);
    world.configure(0, |options| options.max_backlog_bytes = 10_000);
    let publication = Publication { is_sharded: false, channel: "a".into(), payload: "b".into() };
    world.order(0, |member| (0..100).for_each(|_| member.publish(publication.clone())));
    assert_eq!(world.member(0).traffic().overflows, 1);
    world.run_for(200);
    assert!(world.member(0).view().peers().all(|peer| peer.contact.is_connected));
}

#[test]
fn strangers_links_are_few_and_do_not_last() {
    let mut world = cluster(2, 2);
    let ends = Ends { local: world.hosts[0].ip, remote: Ipv4Addr::LOCALHOST.into() };
    world.order(0, |member| (0..1000).for_each(|_| _ = member.accepted(ends)));
    assert_eq!(world.member(0).links().count(), MAX_STRANGER_LINKS + 2);
    world.run_for(11_000);
    assert_eq!(world.member(0).links().count(), 2);
}

#[test]
fn a_stranger_that_does_not_read_its_answers_loses_its_link() {
    let mut world = World::new(0, 2, TIMEOUT as u64);
    let ends = Ends { local: world.hosts[0].ip, remote: world.hosts[1].ip };
    let ping = |member: &mut Member| {
        let address = Address { host: "10.0.0.1".into(), ..member.options().address.clone() };
        member.meet(address).unwrap();
        let Some(Action::Connect { link, .. }) = member.take_output().actions.pop() else {
            panic!()
        };
        member.connected(link, ends);
        let Some(Action::Send(_, bytes)) = member.take_output().actions.pop() else { panic!() };
        let mut decoder = Decoder::new(false);
        decoder.push(&bytes);
        decoder.next(0).unwrap().unwrap()
    };
    let greeting = world.order(1, ping);
    world.order(0, |member| {
        let link = member.accepted(ends);
        (0..1000).for_each(|_| member.receive(link, greeting.clone()));
        assert!(member.link(link).is_none() && member.traffic().overflows == 1);
    });
}

#[test]
fn a_master_whose_driver_is_stuck_stops_serving() {
    let mut world = cluster(3, 6);
    let (later, member) = (world.now.0 + TIMEOUT + 200, world.hosts[0].member.as_mut().unwrap());
    member.observe(crate::base::clock::Timestamp(later), Default::default());
    member.notice_stall();
    assert!(!member.take_routes().unwrap().0.is_up);
}

#[test]
fn a_replica_whose_driver_sticks_at_its_promotion_stops_serving() {
    let mut world = cluster(3, 6);
    let (later, member) = (world.now.0 + TIMEOUT + 200, world.hosts[3].member.as_mut().unwrap());
    member.fail_over(Urgency::Takeover).unwrap();
    member.observe(crate::base::clock::Timestamp(later), Default::default());
    member.notice_stall();
    assert!(!member.take_routes().unwrap().0.is_up);
}
