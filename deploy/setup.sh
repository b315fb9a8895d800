#!/bin/sh
# Makes the passwords, tokens and certificates that compose.yaml needs, in secrets/ beside this file.
# Usage: setup.sh [NAME], where NAME is what gateways and browsers will call this machine.
set -eu
cd "$(dirname "$0")"
name=${1:-localhost}
case $name in
*[!A-Za-z0-9.-]*) echo "setup.sh: '$name' is not a host name or an IPv4 address." >&2 && exit 2 ;;
*[!0-9.]*) public=DNS:$name ;;
*) public=IP:$name ;;
esac
if [ -e secrets ]; then
    echo "setup.sh: $PWD/secrets exists, and InfluxDB may depend on it. Nothing was changed." >&2
    exit 2
fi

# The outer folder keeps the host's other users out. Inside it, each container's own user must be able to read.
draft=$(mktemp -d secrets.XXXXXX)
trap 'rm -rf "$draft"' EXIT
umask 022
(
    cd "$draft"
    mkdir mainswatch mosquitto influxdb prometheus grafana

    random() { openssl rand -hex 32 | tr -d '\n'; }
    hashed() { printf "sha256\$%s" "$(openssl dgst -sha256 -r "$1" | cut -d ' ' -f 1)"; }
    random | tee mosquitto/broker-password >mainswatch/broker-password
    random | tee influxdb/store-token >mainswatch/store-token
    random >influxdb/admin-password
    random >grafana/admin-password
    random >prometheus/token
    random >admin-token
    : >mosquitto/gateways
    printf 'admin:operator:%s\nprometheus:viewer:%s\n' "$(hashed admin-token)" "$(hashed prometheus/token)" \
        >mainswatch/users

    certificate() { openssl req -x509 -newkey rsa:2048 -nodes -days 3650 "$@" 2>log || { cat log >&2 && exit 1; }; }
    certificate -subj "/CN=Mainswatch CA" -keyout ca.key -out mainswatch/ca.crt \
        -addext keyUsage=critical,keyCertSign
    for server in mosquitto influxdb; do
        certificate -subj "/CN=$server" -keyout $server/tls.key -out $server/tls.crt \
            -CA mainswatch/ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE \
            -addext "subjectAltName=DNS:$server,DNS:localhost,IP:127.0.0.1,$public"
        chmod 644 $server/tls.key
    done
    rm log
)
mv "$draft" secrets
echo "MAINSWATCH_PUBLIC_NAME=$name" >>.env
echo "Log in as admin, with the token in $PWD/secrets/admin-token as the password."
echo "Gateways must trust $PWD/secrets/mainswatch/ca.crt."
