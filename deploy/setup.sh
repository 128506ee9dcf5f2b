#!/bin/sh
# Usage: ./setup.sh [NAME...]
#
# Makes this deployment's passwords and certificates in local/. Each NAME is a host name or an IPv4 address
# by which sites reach the MQTT broker. Run it again to add a name or to renew the servers' certificates:
# it keeps the authority, the passwords and your settings.
set -eu
cd "$(dirname "$0")"

for name in "$@"; do
    case $name in
    "" | [!A-Za-z0-9]* | *[!A-Za-z0-9.-]*)
        echo "setup.sh: expected a host name or an IPv4 address, not '$name'" >&2
        exit 1
        ;;
    esac
done
command -v openssl >/dev/null || { echo "setup.sh: needs openssl" >&2; exit 1; }

# Each container has a user of its own, which must read the files that it is given. So the files are
# readable, and it is the folder that keeps this machine's other users out.
umask 022
[ -d local ] || mkdir -m 700 local
chmod 700 local
for setting in COMPOSE_PROJECT_NAME=wattshed "WATTSHED_USER=$(id -u):$(id -g)"; do
    grep -qs "^${setting%%=*}=" .env || printf '\n%s\n' "$setting" >>.env
done
cd local
mkdir -p broker registry
touch bridge-password prometheus-token broker-names
[ -e alertmanager.yml ] || cat ../alertmanager/alertmanager.yml >alertmanager.yml
[ -e registry/sites.toml ] || printf '[defaults]\nzone = "Australia/Sydney"\n' >registry/sites.toml

for server in kafka postgres grafana; do
    if [ ! -s "$server-password" ]; then
        password=$(openssl rand -hex 32)
        # With no newline, which Kafka would take for a part of it.
        printf %s "$password" >"$server-password"
    fi
done

# new_certificate SUBJECT DAYS KEY_FILE CERTIFICATE_FILE [OPTION...]
new_certificate() {
    subject=$1 days=$2 key=$3 certificate=$4
    shift 4
    said=$(openssl req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes \
        -subj "/CN=$subject" -days "$days" -keyout "$key" -out "$certificate" \
        -addext subjectKeyIdentifier=hash "$@" 2>&1) || {
        printf 'setup.sh: openssl failed (it must be version 3 or later):\n%s\n' "$said" >&2
        exit 1
    }
}

# server_certificate SERVER [NAME...] writes SERVER.pem, which holds the key and then the certificate.
server_certificate() {
    server=$1
    names=DNS:localhost,IP:127.0.0.1
    for name in "$@"; do
        case $name in
        *[!0-9.]*) names=$names,DNS:$name ;;
        *) names=$names,IP:$name ;;
        esac
    done
    new_certificate "$server" 825 new.key new.crt -CA ca.pem -CAkey ca.key \
        -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth \
        -addext authorityKeyIdentifier=keyid -addext "subjectAltName=$names"
    # Written in place, since a running container would not see a file that was replaced.
    cat new.key new.crt >"$server.pem"
    rm new.key new.crt
}

[ -e ca.pem ] || new_certificate "Wattshed authority" 7300 ca.key ca.pem \
    -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign,cRLSign

broker_names=$(printf '%s\n' "$@" | sort -u - broker-names)
server_certificate kafka kafka
# Unquoted, to give one name to an argument.
server_certificate mosquitto mosquitto $broker_names
echo "$broker_names" >broker-names

echo "Secrets are in $(pwd). Run this again before the certificates end:"
openssl x509 -in mosquitto.pem -noout -enddate
