//! The least that a process on tokio and UDP can be: the benchmark's baseline.
//!
//! `relay PROCESSES NEIGHBOURS TOKENS HOPS` starts a ring of processes and prints the seconds until
//! all are ready. When its standard input closes, it sends each token that many hops, each to a
//! random one of the next few processes, and prints the hops a second.

use std::io::Read;
use std::net::{Ipv4Addr, UdpSocket};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

const TOKEN_BYTES: usize = 120;

fn main() -> Result<()> {
    let numbers: Vec<u32> =
        std::env::args().skip(1).map(|text| text.parse()).collect::<Result<_, _>>()?;
    match numbers[..] {
        [leader] => tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?
            .block_on(relay(leader as u16)),
        [processes, neighbours, tokens, hops] => {
            lead(processes as usize, neighbours as usize, tokens as usize, hops)
        }
        _ => bail!("usage: relay PROCESSES NEIGHBOURS TOKENS HOPS"),
    }
}

async fn relay(leader: u16) -> Result<()> {
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    let socket = tokio::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    socket.send_to(&[], (Ipv4Addr::LOCALHOST, leader)).await?;
    let (mut token, mut random) = ([0; TOKEN_BYTES], u64::from(std::process::id()));
    let length = socket.recv(&mut token).await?;
    let next: Vec<_> =
        token[..length].as_chunks().0.iter().map(|port| u16::from_le_bytes(*port)).collect();
    loop {
        socket.recv(&mut token).await?;
        let left = u32::from_le_bytes(token[..4].try_into()?);
        token[..4].copy_from_slice(&left.saturating_sub(1).to_le_bytes());
        random = motecache_common::random::mix(random);
        let port = if left == 0 { leader } else { next[random as usize % next.len()] };
        socket.send_to(&token, (Ipv4Addr::LOCALHOST, port)).await?;
    }
}

fn lead(processes: usize, neighbours: usize, tokens: usize, hops: u32) -> Result<()> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (port, program) = (socket.local_addr()?.port().to_string(), std::env::current_exe()?);
    let (started, mut token) = (Instant::now(), [0; TOKEN_BYTES]);
    let (mut children, mut ring): (Vec<Child>, _) = (Vec::new(), Vec::new());
    socket.set_nonblocking(true)?;
    for _ in 0..processes {
        children.push(Command::new(&program).arg(&port).spawn()?);
        ring.extend(std::iter::from_fn(|| Some(socket.recv_from(&mut token).ok()?.1)));
    }
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(Duration::from_secs(300)))?;
    while ring.len() < processes {
        ring.push(socket.recv_from(&mut token)?.1);
    }
    println!("{}", started.elapsed().as_secs_f64());
    for (index, member) in ring.iter().enumerate() {
        let next = ring.iter().cycle().skip(index + 1).take(neighbours);
        socket.send_to(&Vec::from_iter(next.flat_map(|next| next.port().to_le_bytes())), member)?;
    }

    std::io::stdin().read_to_end(&mut Vec::new())?;
    let started = Instant::now();
    token[..4].copy_from_slice(&hops.to_le_bytes());
    (0..tokens)
        .try_for_each(|index| socket.send_to(&token, ring[index * processes / tokens]).map(drop))?;
    (0..tokens).try_for_each(|_| socket.recv(&mut token).map(drop))?;
    println!("{}", tokens as f64 * f64::from(hops) / started.elapsed().as_secs_f64());
    for child in &mut children {
        child.kill()?;
        child.wait()?;
    }
    Ok(())
}
