# Needs Kubernetes 1.30 or later, and a Secret:
#   kubectl create secret generic dnsrelay \
#     --from-literal=admin-token="$(openssl rand -hex 32)" \
#     --from-literal=redis-password="$(openssl rand -hex 32)"
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dnsrelay
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: dnsrelay}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dnsrelay}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Covers the preStop sleep, --timeout, and the last replies.
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: dnsrelay}
          matchLabelKeys: [pod-template-hash]
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dnsrelay
          # Built from the Dockerfile. Name your own copy here.
          image: dnsrelay
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --config=/etc/dnsrelay/dnsrelay.yaml
            # Not in the file, which the image's DNSRELAY_LISTEN would beat.
            - --listen=:1053
            - --admin=:8053
            - --admin-token-file=/run/secrets/dnsrelay/admin-token
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: dnsrelay, key: redis-password}
            - name: DNSRELAY_REDIS
              value: redis://:$(REDIS_PASSWORD)@dnsrelay-redis:6379
            - name: GOMEMLIMIT
              value: 400MiB
          ports:
            - {name: dns-udp, containerPort: 1053, protocol: UDP}
            - {name: dns-tcp, containerPort: 1053, protocol: TCP}
            - {name: admin, containerPort: 8053, protocol: TCP}
          # Large lists are loaded before the port opens.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # The relay answers on until nodes and load balancers have dropped it.
            preStop:
              sleep: {seconds: 15}
          # No CPU limit, as throttling would stall every client.
          resources:
            requests: {cpu: 100m, memory: 192Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/dnsrelay, readOnly: true}
            - {name: token, mountPath: /run/secrets/dnsrelay, readOnly: true}
            - {name: downloads, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: dnsrelay}
        - name: token
          secret:
            secretName: dnsrelay
            items:
              - {key: admin-token, path: admin-token}
        - name: downloads
          emptyDir: {sizeLimit: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dnsrelay
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: dnsrelay}
