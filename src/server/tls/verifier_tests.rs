//! Which clients' certificates are trusted.

use std::sync::Arc;
use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, GeneralSubtree, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, NameConstraints, SigningKey, date_time_ymd,
};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;

use super::certificate::{BIT_STRING, Certificate, SEQUENCE, version_1_fields};
use super::verifier::Verifier;

struct Holder {
    wish: CertificateParams,
    key: KeyPair,
    der: CertificateDer<'static>,
}

fn issue(name: &str, issuer: Option<&Holder>, change: fn(&mut CertificateParams)) -> Holder {
    let (mut wish, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    wish.distinguished_name.push(DnType::CommonName, name);
    change(&mut wish);
    let (signer, signing_key) = issuer.map_or((&wish, &key), |one| (&one.wish, &one.key));
    let der = wish.signed_by(&key, &Issuer::from_params(signer, signing_key)).unwrap().into();
    Holder { wish, key, der }
}

fn authority(wish: &mut CertificateParams) {
    wish.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
}

fn expired(wish: &mut CertificateParams) {
    wish.not_after = date_time_ymd(2000, 1, 1);
}

/// A client's certificate as version 3 and as version 1.
fn both_versions(issuer: &Holder, change: fn(&mut CertificateParams)) -> [Vec<u8>; 2] {
    let element = |tag, content: &[u8]| match u8::try_from(content.len()) {
        Ok(len @ ..0x80) => [&[tag, len], content].concat(),
        Ok(len) => [&[tag, 0x81, len], content].concat(),
        Err(_) => [&[tag, 0x82][..], &(content.len() as u16).to_be_bytes(), content].concat(),
    };
    let der = issue("client", Some(issuer), change).der;
    let signed = element(SEQUENCE, version_1_fields(&der));
    let algorithm = element(SEQUENCE, Certificate::parse(&der).unwrap().algorithm);
    let signature = element(BIT_STRING, &[vec![0], issuer.key.sign(&signed).unwrap()].concat());
    [der.to_vec(), element(SEQUENCE, &[signed, algorithm, signature].concat())]
}

fn accepts(trusted: &Holder, der: &[u8], intermediates: &[CertificateDer]) -> bool {
    let provider = Arc::new(super::cryptography());
    let verifier = Verifier::new(
        std::slice::from_ref(&trusted.der),
        super::certificate::End::Client,
        true,
        provider,
    )
    .unwrap();
    let now = UnixTime::since_unix_epoch(Duration::from_secs(1_700_000_000));
    verifier.verify_client_cert(&der.into(), intermediates, now).is_ok()
}

#[test]
fn either_version_needs_a_current_authoritys_signature_and_current_dates() {
    let (root, namesake) = (issue("root", None, authority), issue("root", None, authority));
    let leaf = issue("leaf", Some(&root), |_| {});
    let old = issue("old", None, |wish| _ = (authority(wish), expired(wish)));
    let verdicts = |trusted, issuer, change: fn(&mut CertificateParams)| {
        both_versions(issuer, change).map(|der| accepts(trusted, &der, &[]))
    };
    assert_eq!(verdicts(&root, &root, |_| {}), [true; 2]);
    assert_eq!(verdicts(&root, &namesake, |_| {}), [false; 2]);
    assert_eq!(verdicts(&leaf, &leaf, |_| {}), [false; 2]);
    assert_eq!(verdicts(&old, &old, |_| {}), [false; 2]);
    assert_eq!(verdicts(&root, &root, expired), [false; 2]);
    let early = |wish: &mut CertificateParams| wish.not_before = date_time_ymd(2090, 1, 1);
    assert_eq!(verdicts(&root, &root, early), [false; 2]);
}

#[test]
fn only_version_3_may_have_a_chain_or_a_constrained_authority() {
    let root = issue("root", None, authority);
    let middle = issue("middle", Some(&root), authority);
    let chain = [middle.der.clone()];
    let verdicts = both_versions(&middle, |_| {}).map(|der| accepts(&root, &der, &chain));
    assert_eq!(verdicts, [true, false]);
    let narrow = issue("narrow", None, |wish| {
        authority(wish);
        let permitted_subtrees = vec![GeneralSubtree::DnsName("example.com".into())];
        wish.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
    });
    let verdicts = both_versions(&narrow, |_| {}).map(|der| accepts(&narrow, &der, &[]));
    assert_eq!(verdicts, [true, false]);
}

#[test]
fn a_self_signed_certificate_must_be_the_trusted_one_and_fit_for_a_client() {
    let (own, namesake) = (issue("own", None, authority), issue("own", None, authority));
    assert!(accepts(&own, &own.der, &[]) && !accepts(&own, &namesake.der, &[]));
    let signer = issue("own", None, |wish| {
        authority(wish);
        wish.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    });
    let old = issue("own", None, expired);
    assert!(!accepts(&old, &old.der, &[]));
    assert!(!accepts(&signer, &signer.der, &[]));
}

fn for_servers(wish: &mut CertificateParams) {
    wish.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
}

#[test]
fn a_listed_certificate_for_servers_lets_no_client_in() {
    let server = issue("own", None, for_servers);
    assert!(!accepts(&server, &server.der, &[]));
    let both = issue("own", None, |wish| {
        for_servers(wish);
        wish.extended_key_usages.push(ExtendedKeyUsagePurpose::ClientAuth);
    });
    assert!(accepts(&both, &both.der, &[]));
}

#[test]
fn only_a_certificate_that_is_meant_to_vouches_for_clients() {
    let root = issue("root", None, authority);
    let unfit: [fn(&mut CertificateParams); 3] = [
        |wish| _ = (authority(wish), for_servers(wish)),
        |wish| _ = (authority(wish), wish.key_usages.push(KeyUsagePurpose::CrlSign)),
        |wish| wish.subject_alt_names.push(rcgen::SanType::IpAddress([127, 0, 0, 1].into())),
    ];
    for (index, change) in unfit.into_iter().enumerate() {
        let signer = issue("signer", None, change);
        let verdicts = both_versions(&signer, |_| {}).map(|der| accepts(&signer, &der, &[]));
        assert_eq!(verdicts, [false; 2], "{index}");
        let middle = issue("middle", Some(&root), change);
        let client = issue("client", Some(&middle), |_| {});
        assert!(!accepts(&root, &client.der, &[middle.der]), "{index}");
    }
}

#[test]
fn a_trusted_authoritys_path_length_holds() {
    let root = issue("root", None, |wish| wish.is_ca = IsCa::Ca(BasicConstraints::Constrained(1)));
    let upper = issue("upper", Some(&root), authority);
    let lower = issue("lower", Some(&upper), authority);
    let verdict = |issuer, chain: &[&Holder]| {
        let chain: Vec<_> = chain.iter().map(|holder| holder.der.clone()).collect();
        accepts(&root, &issue("client", Some(issuer), |_| {}).der, &chain)
    };
    assert!(verdict(&root, &[&root]) && verdict(&upper, &[&upper, &root]));
    assert!(!verdict(&lower, &[&lower, &upper]) && !verdict(&lower, &[&upper, &lower]));
}

#[test]
fn a_version_1_certificate_with_any_byte_changed_is_refused() {
    let root = issue("root", None, authority);
    let [_, der] = both_versions(&root, |_| {});
    assert!(accepts(&root, &der, &[]));
    for index in 0..der.len() {
        let mut changed = der.clone();
        changed[index] ^= 1 << (index % 8);
        assert!(!accepts(&root, &changed, &[]), "{index}");
    }
}
