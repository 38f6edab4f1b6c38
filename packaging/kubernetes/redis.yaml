# One Redis that saves nothing: it is only a cache, and the relays answer without it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dnsrelay-redis
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: dnsrelay-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dnsrelay-redis}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:8-alpine
          command: [redis-server]
          args: [--requirepass, $(REDIS_PASSWORD), --save, "", --maxmemory, 256mb, --maxmemory-policy, volatile-lru]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: dnsrelay, key: redis-password}
          ports:
            - {name: redis, containerPort: 6379, protocol: TCP}
          livenessProbe:
            tcpSocket: {port: redis}
          readinessProbe:
            tcpSocket: {port: redis}
          resources:
            requests: {cpu: 50m, memory: 320Mi}
            limits: {memory: 448Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
apiVersion: v1
kind: Service
metadata:
  name: dnsrelay-redis
spec:
  selector: {app.kubernetes.io/name: dnsrelay-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis, protocol: TCP}
---
# Whoever can write to Redis can choose the relays' answers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dnsrelay-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: dnsrelay-redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: dnsrelay}
      ports:
        - {port: redis, protocol: TCP}
