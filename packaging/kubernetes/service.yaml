# Give it an address on your own network: on a cloud, ask for an internal load balancer.
apiVersion: v1
kind: Service
metadata:
  name: dnsrelay
spec:
  type: LoadBalancer
  # Keeps clients' addresses, on which allow-from, rate-limit and clients depend.
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: dnsrelay}
  ports:
    - {name: dns-udp, port: 53, targetPort: dns-udp, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp, protocol: TCP}
